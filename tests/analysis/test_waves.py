import numpy as np

from ztui.analysis.waves import waves

DAYS = np.arange(300)


def noisy(*peaks):
    means = sum(height * np.exp(-(((DAYS - day) / 20) ** 2) / 2) for day, height in peaks)
    return np.random.default_rng(0).poisson(means * np.where(DAYS % 7 > 4, 0.3, 1)).astype(float)


def test_each_wave_holds_its_own_peak_despite_the_weekends():
    peaks = [(50, 200), (150, 900), (250, 400)]
    spans = waves(noisy(*peaks))
    assert [[day for day, _ in peaks if first < day < last] for first, last in spans] == [[50], [150], [250]]


def test_one_wave_starts_where_it_leaves_the_ground():
    ((first, last),) = waves(noisy((200, 500)))
    assert 130 < first < 150 and last == 299
