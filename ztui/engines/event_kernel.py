"""The code that fires events, sets modes and finds each run's next stop. It is the same for every model.

It takes the runs one at a time, and reads a model through `System.signals` and `System.assignments`. All that it knows
of a run is in the arrays of `EventSchedule`, so it can leave one halfway and go on with it in a later call.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, nan

from ztui.compiler.lowering import NO_PRIORITY
from ztui.compiler.vector_code import Code, Index, Memory, Real, Value
from ztui.engines.batch import FINISHED, MET_CONDITION, RUNNING, SAME_TIME
from ztui.engines.event_tables import (
    CHATTER_FLIPS,
    CHATTER_GAP,
    EVENT,
    FLIPS_AFTER_HOLD,
    HOLD,
    MANY_FLIPS,
    MAX_FIRINGS,
    NTH,
    ORDER,
    TIME,
    VALUES,
    Notice,
    Pause,
    Tally,
    Trait,
)


@dataclass(frozen=True)
class _Column:
    """One run's part of an array [row, run]."""

    memory: Memory
    run: Value
    runs: Value

    def __getitem__(self, row: Index) -> Value:
        return self.memory[row * self.runs + self.run]

    def __setitem__(self, row: Index, value: Real) -> None:
        self.memory[row * self.runs + self.run] = value


class EventCode:
    def __init__(self) -> None:
        self.code = code = Code(lanes=1, unrolls=False)
        self.events = code.word("event_count")
        self.states = code.word("state_count")
        self.parameters = code.word("parameter_count")
        self.places = code.word("place_count")
        self.end = code.number("end")
        # One run's values, side by side as a model's code takes them. The parameters are followed by `nth`.
        self.time = code.table(1)
        self.point = code.array("point")
        self.modes = code.array("signals")
        self.watched_now = self.modes.after(code.word("mode_count"))
        self.conditions = self.watched_now.after(code.word("watched_count"))
        self.waits = self.conditions.after(self.events + 1)
        self.priorities = self.waits.after(self.events)
        self.breaks = self.priorities.after(self.events)
        self.values = code.array("values")

    def written(self) -> Code:
        code = self.code
        for run in code.counting(0, code.word("run_count")):
            with code.when(code.array("status").word(run).equals(RUNNING)):
                self._load(run)
                self._update()
        return code

    def _load(self, run: Value) -> None:
        code = self.code
        self.run = run
        self.y, self.p, self.watched = map(self._column, ("y", "p", "watched"))
        self.tally, self.firings = map(self._column, ("tally", "firings"))
        self.t = self.time[0] = code.array("t")[run]
        self.now = code.fma(SAME_TIME, self.end, self.t)
        for state in code.counting(0, self.states):
            self.point[state] = self.y[state]
        for parameter in code.counting(0, self.parameters):
            self.point[self.states + parameter] = self.p[parameter]

    def _column(self, name: str) -> _Column:
        return _Column(self.code.array(name), self.run, self.code.word("run_count"))

    def _call(self, name: str, outputs: Memory) -> None:
        self.code.call(name, self.time, self.point, self.point.after(self.states), outputs)

    def _has(self, event: Index, trait: Trait) -> Value:
        return self._trait(event, trait) > 0

    def _trait(self, event: Index, trait: Trait) -> Value:
        return self.code.array("traits").word(event * len(Trait) + trait)

    def _is_true(self, value: Value) -> Value:
        return self.code.any(~value.equals(0))

    def _tell(self, notice: Index) -> None:
        self.code.array("notices").set_word(Notice.ANY, 1)
        self.code.array("notices").set_word(notice, 1)

    def _pause_if(self, condition: Value, pause: Pause, detail: Index = 0) -> None:
        code = self.code
        with code.when(condition):
            code.array("pauses").set_word(self.run, pause)
            code.array("details").set_word(self.run, detail)
            self._tell(Notice.ANY)

    def _is_paused(self) -> Value:
        return self.code.array("pauses").word(self.run) > Pause.NONE

    def _update(self) -> None:
        code = self.code
        self._call("signals_code", self.modes)
        has_arrived = code.variable(self._is_paused())
        with code.when(~has_arrived.value):
            has_flipped = self._count_flips()
            has_arrived.set(has_flipped | code.any(self.t >= code.array("stop")[self.run]))
            self.tally[Tally.ROUNDS] = 0
            with code.when(has_arrived.value & ~has_flipped):
                self.tally[Tally.HELD_UNTIL] = -inf
        code.array("pauses").set_word(self.run, Pause.NONE)
        with code.when(has_arrived.value):
            self._settle()
            with code.when(~self._is_paused()):
                self._prepare_to_go_on()

    def _count_flips(self) -> Value:
        """Return whether a watched value has changed. One that chatters becomes NaN, which no engine stops for."""
        code, tally, last_flips = self.code, self.tally, self._column("last_flips")
        has_flipped, is_quick = code.variable(0, "bit"), code.variable(0, "bit")
        for index in code.counting(0, code.word("switch_count")):
            with code.when(abs(self.watched_now[index] - self.watched[index]) > 0):
                is_restless = (code.array("is_feedback")[index] > 0) & (tally[Tally.FLIPS] > MANY_FLIPS)
                gap = code.where(is_restless, HOLD, CHATTER_GAP) * self.end
                with code.when(self.t - last_flips[index] < gap):
                    is_quick.set(1)
                    with code.when(tally[Tally.QUICK_FLIPS] >= CHATTER_FLIPS):
                        self._hold(index)
                last_flips[index] = self.t
                has_flipped.set(1)
        for index in code.counting(code.word("switch_count"), code.word("watched_count")):
            has_flipped.set(has_flipped.value | code.any(abs(self.watched_now[index] - self.watched[index]) > 0))
        with code.when(has_flipped.value):
            tally[Tally.FLIPS] = tally[Tally.FLIPS] + 1
            has_chattered = tally[Tally.QUICK_FLIPS] >= CHATTER_FLIPS - FLIPS_AFTER_HOLD
            quick_flips = tally[Tally.QUICK_FLIPS] + 1
            tally[Tally.QUICK_FLIPS] = code.where(has_chattered, CHATTER_FLIPS - FLIPS_AFTER_HOLD, 0)
            with code.when(is_quick.value):
                tally[Tally.QUICK_FLIPS] = quick_flips
        return has_flipped.value

    def _hold(self, index: Value) -> None:
        code = self.code
        self.watched[index] = nan
        self.tally[Tally.HELD_UNTIL] = code.fma(HOLD, self.end, self.t)
        with code.when(code.array("is_corner")[index].equals(0)):  # at a corner, the two sides are as good as equal
            self._tell(Notice.CHATTER)
            code.array("is_rippled")[self.run] = 1

    # Events

    def _settle(self) -> None:
        """Events that are due together all act before any that they set off, unless priorities say otherwise."""
        code, tally = self.code, self.tally
        with code.loop():
            self._pause_if(self._free_places() < self.events, Pause.NEEDS_ROOM)
            code.leave_if(self._is_paused())
            was_busy = code.any(self._next_pending_time() <= self.now)
            has_set_off = self._set_off_those_due((code.word("has_priorities") > 0) | ~was_busy)
            with code.when(has_set_off):
                tally[Tally.ROUNDS] = tally[Tally.ROUNDS] + 1
            self._pause_if(tally[Tally.ROUNDS] >= code.number("most_rounds"), Pause.ENDLESS_CASCADE)
            is_busy = code.any(self._next_pending_time() <= self.now)
            code.leave_if(self._is_paused() | ~(is_busy | was_busy | has_set_off))
            with code.when(is_busy):
                self._fire(self._first_place())
                code.leave_if(self._is_paused())
                self._call("signals_code", self.modes)

    def _pending(self, field: Index) -> _Column:
        """That field of each of the run's places."""
        runs = self.code.word("run_count")
        return _Column(self.code.array("pending").after(field * self.places * runs), self.run, runs)

    def _pending_event(self, place: Value) -> Value:
        return self.code.whole(self._pending(EVENT)[place])

    def _free_places(self) -> Value:
        code, count = self.code, self.code.variable(0, "int")
        for place in code.counting(0, self.places):
            count.set(count.value + code.bits(self._pending(TIME)[place].equals(inf)))
        return count.value

    def _next_pending_time(self) -> Value:
        code, time = self.code, self.code.variable(inf)
        for place in code.counting(0, self.places):
            time.set(code.least(self._pending(TIME)[place], time.value))
        return time.value

    def _due_time(self, event: Value) -> Value:
        """Of an `at` or an `every`; infinite for a `when`."""
        code, timing, firings = self.code, self._column("timing")[event], self.firings[event]
        time = code.variable(inf)
        is_repeated = self._has(event, Trait.IS_EVERY) & ~self._has(event, Trait.IS_ONCE)
        with code.when(self._has(event, Trait.IS_AT) | self._has(event, Trait.IS_EVERY)):
            time.set_where(firings.equals(0) & (timing >= 0), timing)
        with code.when(is_repeated):
            time.set((firings + 1) * timing)
        return time.value

    def _set_off_those_due(self, looks: Value) -> Value:
        """Return whether there were any. Unless it `looks`, it only notes the conditions that have turned false."""
        code, was_true, has_set_off = self.code, self._column("was_true"), self.code.variable(0, "bit")
        self._cancel_rechecked()
        for event in code.counting(0, self.events):
            holds, held = self._is_true(self.conditions[event]), self._is_true(was_true[event])
            is_spent = self._has(event, Trait.IS_ONCE) & code.any(self.firings[event] > 0)
            is_due = (holds & ~held) | code.any(self._due_time(event) <= self.now)
            was_true[event] = 0
            with code.when(holds & (looks | held)):
                was_true[event] = 1
            with code.when(is_due & looks & ~is_spent):
                self._set_off(event)
                has_set_off.set(1)
        return has_set_off.value

    def _cancel_rechecked(self) -> None:
        code, times = self.code, self._pending(TIME)
        for place in code.counting(0, self.places):
            with code.when(times[place] < inf):
                event = self._pending_event(place)
                with code.when(self._has(event, Trait.RECHECKS) & ~self._is_true(self.conditions[event])):
                    times[place] = inf
                    self.firings[event] = self.firings[event] - 1

    def _set_off(self, event: Value) -> None:
        code = self.code
        nth = self.firings[event] = self.firings[event] + 1
        order = self.tally[Tally.SET_OFF] = self.tally[Tally.SET_OFF] + 1
        is_timed = self._has(event, Trait.IS_AT) | self._has(event, Trait.IS_EVERY)
        with code.when((code.word("counts_individuals") > 0) & ~is_timed & code.any(nth > 1)):
            self._tell(len(Notice) + event)
        self._pause_if(nth > MAX_FIRINGS, Pause.TOO_MANY_FIRINGS)
        self._pause_if(~(self.waits[event] >= 0), Pause.BAD_WAIT)
        free = code.variable(0, "int")
        with code.loop():
            code.leave_if(self._pending(TIME)[free.value].equals(inf))
            free.set(free.value + 1)
        place = free.value
        self._pending(TIME)[place] = self.t + code.least(self.waits[event], 1e300)
        self._pending(EVENT)[place] = code.as_real(event)
        self._pending(ORDER)[place] = order
        self._pending(NTH)[place] = nth
        with code.when(self._has(event, Trait.IS_SIMULTANEOUS)):
            self._work_out_values(nth)
            for index, field in self._values_of(event):
                self._pending(field)[place] = self.values[index]

    def _work_out_values(self, nth: Value) -> None:
        self.point[self.states + self.parameters] = nth
        self._call("assignments_code", self.values)

    def _values_of(self, event: Value) -> Iterator[tuple[Value, Value]]:
        """A loop over its values. It gives each one's index, and its field in a pending event."""
        first = self._trait(event, Trait.FIRST_VALUE)
        for index in self.code.counting(first, self._trait(event, Trait.VALUES_END)):
            yield index, VALUES + index - first

    def _due_places(self) -> Iterator[tuple[Value, Value]]:
        """A loop over the pending events that are due. It gives each one's place and priority."""
        for place in self.code.counting(0, self.places):
            with self.code.when(self._pending(TIME)[place] <= self.now):
                priority = self.priorities[self._pending_event(place)]
                yield place, self.code.greatest(priority, -inf)

    def _first_place(self) -> Value:
        """Of the event with the highest priority; or with none, of the one that was set off first."""
        code = self.code
        highest, equals = code.variable(-inf), code.variable(0.0)
        for _, priority in self._due_places():
            equals.set(code.where(priority > highest.value, 0, equals.value))
            highest.set(code.greatest(priority, highest.value))
            equals.set_where(priority.equals(highest.value), equals.value + 1)
        is_drawn = (equals.value > 1) & (highest.value > NO_PRIORITY)
        with code.when(is_drawn):
            self._tell(Notice.DRAWN_BY_LOT)
        first, least = code.variable(0, "int"), code.variable(inf)
        for place, priority in self._due_places():
            order = code.variable(self._pending(ORDER)[place])
            # SBML asks for a random order among equals. A hash of the run's own count gives the same one every time.
            with code.when(is_drawn):
                hashed = code.library("sin", order.value * 12.9898 + 1) * 43758.5453
                order.set(hashed - code.intrinsic("floor", hashed))
            with code.when(priority.equals(highest.value) & (order.value < least.value)):
                first.set(place)
                least.set(order.value)
        return first.value

    def _fire(self, place: Value) -> None:
        code, event = self.code, self._pending_event(place)
        self._pending(TIME)[place] = inf
        is_simultaneous = self._has(event, Trait.IS_SIMULTANEOUS)
        with code.when(~is_simultaneous):
            self._work_out_values(self._pending(NTH)[place])
        self._write_parameter_rows()
        self._pause_if(code.word("reports_firings") > 0, Pause.FIRED, event)
        for index, field in self._values_of(event):
            with code.when(is_simultaneous):
                self.values[index] = self._pending(field)[place]
            is_finite = code.any(abs(self.values[index]) < inf)
            self._pause_if(~is_finite, Pause.BAD_VALUE, index)
            with code.when(is_finite):
                self._assign(index)

    def _assign(self, index: Value) -> None:
        code, target = self.code, self.code.array("targets").word(index)
        value = code.variable(self.values[index])
        with code.when(target < self.states):
            whole = code.greatest(code.intrinsic("floor", value.value + 0.5), 0)
            with code.when((code.word("counts_individuals") > 0) & code.any(~whole.equals(value.value))):
                self._tell(len(Notice) + self.events + index)
                value.set(whole)
            self.y[target] = value.value
        with code.when(target >= self.states):
            self.p[target - self.states] = value.value
        self.point[target] = value.value

    def _write_parameter_rows(self) -> None:
        """Give the rows that were filled since the last event the values that the parameters had in them."""
        code, written = self.code, self.code.array("parameter_rows_filled")
        filled = code.array("filled").word(self.run)
        for index in code.counting(0, code.word("assigned_count")):
            value = self.p[code.array("assigned").word(index)]
            rows = code.array("parameter_rows").after(
                (index * code.word("run_count") + self.run) * code.word("row_count")
            )
            for row in code.counting(written.word(self.run), filled):
                rows[row] = value
        written.set_word(self.run, filled)

    # Going on

    def _prepare_to_go_on(self) -> None:
        code = self.code
        for mode in code.counting(0, code.word("mode_count")):
            self.p[self.parameters + mode] = self.modes[mode]
        is_holding = self.t < self.tally[Tally.HELD_UNTIL]
        for index in code.counting(0, code.word("watched_count")):
            is_held = is_holding & ~self.watched[index].equals(self.watched[index])
            self.watched[index] = code.where(is_held, nan, self.watched_now[index])
        stop = self._next_stop()
        code.array("stop")[self.run] = code.where(is_holding, code.least(stop, self.tally[Tally.HELD_UNTIL]), stop)
        with code.when(self.t >= self.end):
            code.array("status").set_word(self.run, FINISHED)
        with code.when(self._is_true(self.conditions[self.events])):
            code.array("status").set_word(self.run, MET_CONDITION)

    def _next_stop(self) -> Value:
        code, t = self.code, self.t
        stop = code.variable(self._next_pending_time())
        for event in code.counting(0, self.events):
            stop.set(code.least(self._due_time(event), stop.value))
        same = SAME_TIME * self.end
        row_time = self._first_after("times", code.word("row_count"), stop.value - same)
        stop.set_where(abs(row_time - stop.value) <= same, row_time)
        for index in code.counting(0, code.word("break_count")):
            # `t >= c` changes at c, and `t > c` at the next number after it.
            time = code.where(self.breaks[index].equals(t), code.library("nextafter", t, inf), self.breaks[index])
            stop.set_where((time > t) & (time < stop.value), time)
        corner = self._first_after("corners", code.word("corner_count"), t)
        return code.least(code.least(stop.value, corner), code.number("horizon"))

    def _first_after(self, name: str, count: Value, time: Value) -> Value:
        """The first of an array of rising times that is later than this one, by bisection. It ends in infinity."""
        code, times = self.code, self.code.array(name)
        low, high = code.variable(0, "int"), code.variable(count)
        with code.loop():
            code.leave_if(low.value >= high.value)
            middle = (low.value + high.value) >> 1
            is_later = code.any(times[middle] > time)
            low.set_where(~is_later, middle + 1)
            high.set_where(is_later, middle)
        return times[low.value]
