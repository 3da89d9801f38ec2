"""Standard models, written as their sources write them, against their closed forms. The numbers are made up."""

from math import sqrt

import pytest
from helpers import analyse, outbreak
from pytest import approx


def radius(a, b, c, d):
    return (a + d) / 2 + sqrt((a - d) ** 2 / 4 + b * c)


MODELS = {
    "SEIR with births (Keeling and Rohani 2008, 2.5)": (
        outbreak(
            """S' = mu - (beta * I + mu) * S
            E' = beta * S * I - (mu + sigma) * E
            I' = sigma * E - (mu + gamma) * I
            R' = gamma * I - mu * R""",
            "S=0.1 E*=1e-4 I*=1e-4 R=0.8998",
            mu=4e-5,
            beta=1.4,
            sigma=0.07,
            gamma=0.14,
        ),
        1.4 * 0.07 / (0.07004 * 0.14004),
    ),
    "carriers (Keeling and Rohani 2008, 2.7)": (
        outbreak(
            """S' = mu - (beta * I + eps * beta * C) * S - mu * S
            I' = (beta * I + eps * beta * C) * S - gamma * I - mu * I
            C' = gamma * q * I - G * C - mu * C
            R' = gamma * (1 - q) * I + G * C - mu * R""",
            "S=0.1 I*=1e-4 C*=1e-3 R=0.8989",
            mu=5e-5,
            beta=0.2,
            eps=0.1,
            gamma=0.01,
            q=0.4,
            G=0.001,
        ),
        0.2 / 0.01005 + 0.4 * 0.01 / 0.01005 * 0.02 / 0.00105,
    ),
    "two risk groups (Keeling and Rohani 2008, 3.1)": (
        outbreak(
            """H' = (10 * H + 0.1 * L) * (nH - H) - g * H
            L' = (0.1 * H + 1 * L) * (1 - nH - L) - g * L""",
            "H*=1e-5 L*=1e-3",
            nH=0.2,
            g=1,
        ),
        radius(2, 0.02, 0.08, 0.8),
    ),
    "fatal infection (Keeling and Rohani 2008, 2.2)": (
        outbreak(
            """X' = nu - beta * X * Y - mu * X
            Y' = beta * X * Y - (gamma + mu) / (1 - rho) * Y
            Z' = gamma * Y - mu * Z""",
            "X=0.2 Y*=1e-6 Z=0.3",
            nu=2e-4,
            mu=1e-4,
            beta=1.4,
            gamma=0.14,
            rho=0.5,
        ),
        1.4 * 0.5 * 2 / 0.1401,
    ),
    "Ross and Macdonald": (
        outbreak(
            """x' = a * b * m * y * (1 - x) - r * x
            y' = a * c * x * (1 - y) - mu * y""",
            "x*=0.1 y*=0.01",
            a=0.3,
            b=0.5,
            c=0.4,
            m=10,
            r=0.02,
            mu=0.12,
        ),
        sqrt(0.09 * 0.2 * 10 / 0.0024),
    ),
    "dengue (Esteva and Vargas 1998)": (
        outbreak(
            """-> Sh : muh * Nh
            Sh -> Ih : bh * b * Sh * Iv / (Nh + m)
            Ih -> Rh : g * Ih
            Sh -> : muh * Sh
            Ih -> : muh * Ih
            Rh -> : muh * Rh
            -> Sv : A
            Sv -> Iv : bv * b * Sv * Ih / (Nh + m)
            Sv -> : muv * Sv
            Iv -> : muv * Iv
            Nh = Sh + Ih + Rh""",
            "Sh=4000 Ih*=10 Rh=5990 Sv=100 Iv*=5",
            muh=4.6e-5,
            muv=0.25,
            b=0.5,
            bh=0.75,
            bv=1,
            m=100,
            g=0.14,
            A=5000,
        ),
        sqrt(0.25 * 0.75 * 10000 * 20000 / (10100**2 * 0.25 * 0.140046)),
    ),
    "cholera (Codeço 2001)": (
        outbreak(
            """S' = n * (H - S) - a * B / (K + B) * S
            I' = a * B / (K + B) * S - r * I
            B' = e * I - loss * B""",
            "S=9000 I*=1 B*=50",
            n=1e-4,
            H=10000,
            a=1,
            K=1e6,
            r=0.2,
            e=10,
            loss=0.33,
        ),
        10000 * 10 / (1e6 * 0.2 * 0.33),
    ),
    "water and people (Tien and Earn 2010)": (
        outbreak(
            """S -> I : bW * W * S + bI * S * I
            I -> R : g * I
            -> W : alpha * I
            W -> : xi * W""",
            "S=990 I*=10 W*=5000 R",
            bW=1e-6,
            bI=1e-4,
            g=0.25,
            alpha=20,
            xi=0.1,
        ),
        1000 * (1e-4 + 1e-6 * 200) / 0.25,
    ),
    "virus within a host (Nowak and Bangham 1996)": (
        outbreak(
            """x' = lam - d * x - beta * x * v
            y' = beta * x * v - a * y
            v' = k * y - u * v""",
            "x=1e5 y*=0 v*=10",
            lam=1e5,
            d=0.1,
            beta=2e-7,
            a=0.5,
            k=100,
            u=5,
        ),
        2e-7 * 1e6 * 100 / 2.5,
    ),
    "HIV with logistic T cells (Perelson and Nelson 1999)": (
        outbreak(
            """T' = s + p * T * (1 - T / Tmax) - d * T - k * V * T
            U' = k * V * T - delta * U
            V' = N * delta * U - c * V""",
            "T=200 U* V*=1e-3",
            s=10,
            p=0.03,
            Tmax=1500,
            d=0.02,
            k=2.4e-5,
            delta=0.24,
            N=500,
            c=2.4,
        ),
        2.4e-5 * 500 / 2.4 * (0.01 + sqrt(1e-4 + 40 * 2e-5)) / 4e-5,
    ),
    "tuberculosis with treatment (van den Driessche and Watmough 2002, 4.1)": (
        outbreak(
            """E' = b1 * S * I / N + b2 * T * I / N - (d + nu + r1) * E + p * r2 * I
            I' = nu * E - (d + r2) * I
            S' = L - d * S - b1 * S * I / N
            T' = -d * T + r1 * E + (1 - p) * r2 * I - b2 * T * I / N
            N = S + E + I + T""",
            "S=500 E*=300 I*=20 T=180",
            b1=13,
            b2=6,
            d=0.02,
            nu=0.1,
            r1=1,
            r2=2,
            p=0.3,
            L=20,
        ),
        13 * 0.1 / (1.12 * 2.02 - 0.1 * 0.3 * 2),
    ),
    "staged progression (van den Driessche and Watmough 2002, 4.3)": (
        outbreak(
            """S' = b - b * S - S * (b1 * I1 + b2 * I2 + b3 * I3) / (S + I1 + I2 + I3)
            I1' = S * (b1 * I1 + b2 * I2 + b3 * I3) / (S + I1 + I2 + I3) - (n1 + b) * I1
            I2' = n1 * I1 - (n2 + b) * I2
            I3' = n2 * I2 - (n3 + b) * I3
            A' = n3 * I3 - A""",
            "S=0.7 I1*=0.1 I2*=0.1 I3*=0.1 A*",
            b=0.02,
            b1=2,
            b2=0.1,
            b3=0.5,
            n1=4,
            n2=0.125,
            n3=0.5,
        ),
        2 / 4.02 + 4 / 4.02 * (0.1 / 0.145 + 0.125 / 0.145 * 0.5 / 0.52),
    ),
    "two strains (van den Driessche and Watmough 2002, 4.4)": (
        outbreak(
            """I1' = b1 * I1 * S - (b + g1) * I1 + nu * I1 * I2
            I2' = b2 * I2 * S - (b + g2) * I2 - nu * I1 * I2
            S' = b - b * S + g1 * I1 + g2 * I2 - (b1 * I1 + b2 * I2) * S""",
            "I1*=0.1 I2*=0.2 S=0.7",
            b1=0.3,
            b2=0.9,
            b=0.1,
            g1=0.1,
            g2=0.2,
            nu=0.5,
        ),
        3,
    ),
    "maternal immunity (Hethcote 2000, MSEIR)": (
        outbreak(
            """-> M : b * (N - S)
            -> S : b * S
            M -> S : delta * M
            S -> E : beta * S * I / N
            E -> I : eps * E
            I -> R : g * I
            M -> : b * M
            S -> : b * S
            E -> : b * E
            I -> : b * I
            R -> : b * R
            N = M + S + E + I + R""",
            "M=50 S=100 E*=1 I*=1 R=848",
            b=4e-5,
            delta=0.005,
            beta=2,
            eps=0.1,
            g=0.15,
        ),
        2 * 0.1 / (0.10004 * 0.15004),
    ),
    "quarantine (Hethcote, Ma and Liao 2002)": (
        outbreak(
            """-> S : A
            S -> I : beta * S * I / (S + I + R)
            I -> Q : delta * I
            I -> R : g * I
            Q -> R : eps * Q
            S -> : d * S
            I -> : (d + alpha) * I
            Q -> : (d + alpha) * Q
            R -> : d * R""",
            "S=100 I*=5 Q*=5 R=200",
            A=1,
            d=3e-4,
            beta=1.5,
            delta=0.4,
            g=0.2,
            eps=0.1,
            alpha=0.01,
        ),
        1.5 / 0.6103,
    ),
    "influenza with mild cases (Arino et al. 2006, SLIAR)": (
        outbreak(
            """S' = -S * beta * (eps * L + (1 - q) * I + delta * A)
            L' = S * beta * (eps * L + (1 - q) * I + delta * A) - k * L
            I' = p * k * L - alpha * I
            A' = (1 - p) * k * L - eta * A
            R' = f * alpha * I + eta * A""",
            "S=1988 L* I*=12 A* R",
            beta=3e-4,
            eps=0.1,
            q=0.2,
            delta=0.5,
            k=0.526,
            p=0.667,
            alpha=0.244,
            eta=0.3,
            f=0.98,
        ),
        2000 * 3e-4 * (0.1 / 0.526 + 0.667 * 0.8 / 0.244 + 0.5 * 0.333 / 0.3),
    ),
    "Ebola with hospitals and funerals (Legrand et al. 2007)": (
        outbreak(
            """S -> E : (bI * I + bH * H + bF * F) * S / N
            E -> I : E / 7
            I -> H : 0.1 * I
            I -> F : 0.05 * I
            I -> R : 0.05 * I
            H -> F : 0.2 * H
            H -> R : 0.1 * H
            F -> R : F / 2""",
            "S=199997 E* I*=3 H* F* R",
            bI=0.084,
            bH=0.11,
            bF=1.09,
            N=200000,
        ),
        0.084 / 0.2 + 0.5 * 0.11 / 0.3 + (0.25 + 0.5 * 2 / 3) * 2 * 1.09,
    ),
    "fox rabies (Anderson et al. 1981)": (
        outbreak(
            """X' = r * X - g * X * N - beta * X * Y
            I' = beta * X * Y - (sigma + b + g * N) * I
            Y' = sigma * I - (alpha + b + g * N) * Y
            N = X + I + Y""",
            "X=0.3 I* Y*=0.01",
            r=0.5,
            b=0.5,
            g=0.25,
            beta=80,
            sigma=13,
            alpha=73,
        ),
        80 * 2 * 13 / (14 * 74),
    ),
    "vaccination at birth that wanes (McLean and Blower 1993)": (
        outbreak(
            """S' = (1 - p) * mu - beta * S * I - mu * S + w * V
            V' = p * mu - (1 - e) * beta * V * I - (mu + w) * V
            I' = beta * (S + (1 - e) * V) * I - (mu + g) * I""",
            "S=0.9 V I*=0.1",
            p=0.8,
            mu=0.03,
            w=0.02,
            e=0.7,
            beta=0.5,
            g=0.1,
        ),
        0.5 * (0.52 + 0.3 * 0.48) / 0.13,
    ),
    "the whole population as a state (Brauer 2008)": (
        outbreak(
            """I' = beta * (N - I - R) * I / N - (g + mu + alpha) * I
            R' = g * I + phi * (N - I - R) - mu * R
            N' = L - mu * N - alpha * I""",
            "I*=10 R=100 N=500",
            beta=0.9,
            g=0.1,
            mu=0.01,
            alpha=0.04,
            phi=0.02,
            L=10,
        ),
        0.9 / 3 / 0.15,
    ),
    "saturated incidence (Capasso and Serio 1978)": (
        outbreak(
            """S -> I : k * I / (1 + I / a) * S
            I -> R : g * I""",
            "S=900 I*=100 R",
            k=4e-4,
            a=50,
            g=0.2,
        ),
        2,
    ),
    "two patches with travel (Arino and van den Driessche 2006)": (
        outbreak(
            """S1 -> I1 : 0.5 * S1 * I1 / (S1 + I1)
            S2 -> I2 : 0.1 * S2 * I2 / (S2 + I2)
            I1 -> S1 : 0.2 * I1
            I2 -> S2 : 0.2 * I2
            S1 -> S2 : 0.03 * S1
            S2 -> S1 : 0.01 * S2
            I1 -> I2 : 0.03 * I1
            I2 -> I1 : 0.01 * I2""",
            "S1=90 I1*=10 S2 I2*",
        ),
        radius(0.5 * 0.21, 0.5 * 0.01, 0.1 * 0.03, 0.1 * 0.23) / (0.23 * 0.21 - 0.0003),
    ),
    "negative binomial transmission (Barlow 1991)": (
        outbreak(
            """S' = r * S * (1 - (S + I) / K) - k * S * log(1 + beta * I / k)
            I' = k * S * log(1 + beta * I / k) - a * I""",
            "S=2 I*=1",
            r=0.2,
            K=10,
            k=0.05,
            beta=0.3,
            a=1,
        ),
        3,
    ),
    "relapse (Tudor 1990)": (
        outbreak(
            """-> S : mu
            S -> I : beta * S * I
            I -> L : g * I
            L -> I : delta * L
            S -> : mu * S
            I -> : mu * I
            L -> : mu * L""",
            "S=0.5 I*=0.1 L*=0.4",
            mu=0.02,
            beta=0.4,
            g=2,
            delta=0.5,
        ),
        0.4 / (2.02 - 2 * 0.5 / 0.52),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_r0_is_the_closed_form(name):
    text, expected = MODELS[name]
    assert approx(expected, rel=1e-9) == analyse(text).R0


@pytest.mark.parametrize("name", MODELS)
def test_the_state_of_r0_is_among_the_equilibria(name):
    result = analyse(MODELS[name][0])
    (free,) = (point for point in result.equilibria if point.state == approx(result.R0_state, rel=1e-6))
    assert free.stability == ("unstable" if MODELS[name][1] > 1 else "stable")
