"""Apple's BLAS is held to one thread as the others are. A stand-in takes its place, so this runs anywhere."""

import threading

from qcore._support import threads


class Accelerate(threading.local):
    """As in Apple's, the setting belongs to the calling thread."""

    is_single = 0

    def BLASGetThreading(self):
        return self.is_single

    def BLASSetThreading(self, is_single):
        self.is_single = is_single


def test_accelerate_is_held_and_released(monkeypatch):
    library = Accelerate()
    monkeypatch.setattr(threads, "_accelerate", lambda: library)
    monkeypatch.setattr(threads, "_cores", lambda: 2)
    with threads.one_thread():
        with threads.one_thread():
            assert library.is_single
        assert library.is_single
    assert threads.over_ranges(lambda start, stop: library.is_single, 2, 1e6) == [True, True]
    assert not library.is_single
