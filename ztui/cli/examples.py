"""The two examples that open each command's help. The app's are under the empty name."""

from __future__ import annotations

_FLU = "--data cases.csv --observe 'incidence(I)=cases' \\\n      --noise negbin --free 'beta=uniform(0,0.01)'"

EXAMPLES = {
    "": ("", "seir --set I=10"),
    "list": ("", "--json"),
    "run": ("sir --set beta=0.0005 -o run.csv", "sir --engine network --graph scale-free --runs 100"),
    "sweep": (
        "sir --x beta=1e-4:1e-3:100 --measure 'peak(I)'",
        "sir --x beta=0:0.001 --y zeta=0.05:0.5 --measure R0 --contour 1",
    ),
    "analyse": ("seir", "sir --sensitivity 'peak(I)'"),
    "optimise": (
        "best-lockdown",
        "sir --vary beta=0:0.001 --maximise beta --risk 0.05 \\\n"
        "      --subject-to 'peak(I) < 100' --uncertain 'zeta=uniform(0.08,0.12)'",
    ),
    "bifurcate": ("backward --x beta=0:1", "hopf -o diagram.csv"),
    "fit": ("witkowski-fig2 --method least-squares", f"sir {_FLU}"),
    "forecast": (f"sir {_FLU} --horizon 14", f"sir {_FLU} --hold-out 7"),
    "backtest": ("weekly-counts --origins 140..154", "weekly-flu --origins 483..490 --json"),
    "rt": (
        "cases.csv --observe cases --generation 'gamma(mean=5,sd=2)'",
        "cases.csv --observe cases --generation '[0,0.3,0.7]' --smooth 14",
    ),
    "report": ("best-lockdown -o brief.html", "sir --x beta=1e-4:1e-3:100 --measure 'peak(I)' -o brief.md"),
    "data": ("cases.csv", "cases.csv --cumulative total -o daily.csv"),
    "convert": ("seir seir.xml", "seir.xml seir.toml"),
    "verify": ("", "-o claims.csv"),
    "completion": ("bash >> ~/.bashrc", "fish > ~/.config/fish/completions/ztui.fish"),
}


def examples_of(command: str) -> str:
    lines = [" ".join(filter(None, ("ztui", command, arguments))) for arguments in EXAMPLES[command]]
    return "\n  ".join(["examples:", *lines])
