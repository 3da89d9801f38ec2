"""Generates the kernel that fires events, sets modes and finds each run's next stop. It is the same for every model.

It takes the runs one at a time, and reads a model through `System.signals` and `System.assignments`. All that it knows
of a run is in the arrays of `EventSchedule`, so it can leave one halfway and go on with it in a later call.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import inf, nan

from ztui.compiler.lowering import NO_PRIORITY
from ztui.compiler.vector_code import Code, Index, Value, Variable
from ztui.engines.batch import FINISHED, MET_CONDITION, RUNNING, SAME_TIME
from ztui.engines.event_run import Column, RunCode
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


class EventCode(RunCode):
    """Generates the event kernel. An event is *triggered* when it becomes due, is then *pending*, and later *fires*."""

    def generate(self) -> Code:
        """Return the whole kernel, which does what is due now for each running run."""
        code = self.code
        for run in code.counting(0, code.word("run_count")):
            with code.when(code.array("status").word(run).equals(RUNNING)):
                self.load(run)
                self._update()
        return code

    def _update(self) -> None:
        code = self.code
        self.call("signals_code", self.modes)
        has_arrived = code.variable(self.is_paused())
        with code.when(~has_arrived.value):
            has_flipped = self._count_flips()
            has_arrived.set(has_flipped | code.any(self.t >= code.array("stop")[self.run]))
            self.tally[Tally.ROUNDS] = 0
            with code.when(has_arrived.value & ~has_flipped):
                self.tally[Tally.HELD_UNTIL] = -inf
        code.array("pauses").set_word(self.run, Pause.NONE)
        with code.when(has_arrived.value):
            self._settle()
            with code.when(~self.is_paused()):
                self._prepare_to_go_on()

    def _count_flips(self) -> Value:
        """Return whether a watched value has changed. One that chatters becomes NaN, which no engine stops for."""
        code = self.code
        last_flips = self.column("last_flips")
        has_flipped = code.variable(0, "bit")
        is_quick = code.variable(0, "bit")
        for index in code.counting(0, code.word("switch_count")):
            with code.when(self._has_changed(index)):
                is_restless = (code.array("is_feedback")[index] > 0) & (self.tally[Tally.FLIPS] > MANY_FLIPS)
                gap = code.where(is_restless, HOLD, CHATTER_GAP) * self.end
                with code.when(self.t - last_flips[index] < gap):
                    is_quick.set(1)
                    with code.when(self.tally[Tally.QUICK_FLIPS] >= CHATTER_FLIPS):
                        self._hold(index)
                last_flips[index] = self.t
                has_flipped.set(1)
        for index in code.counting(code.word("switch_count"), code.word("watched_count")):
            has_flipped.set(has_flipped.value | code.any(self._has_changed(index)))
        with code.when(has_flipped.value):
            self._tally_flip(is_quick)
        return has_flipped.value

    def _has_changed(self, index: Value) -> Value:
        return abs(self.watched_now[index] - self.watched[index]) > 0

    def _tally_flip(self, is_quick: Variable) -> None:
        """A slow flip ends a row of quick ones. A run that has chattered is then held again after only a few more."""
        code = self.code
        tally = self.tally
        tally[Tally.FLIPS] = tally[Tally.FLIPS] + 1
        has_chattered = tally[Tally.QUICK_FLIPS] >= CHATTER_FLIPS - FLIPS_AFTER_HOLD
        quick_flips = tally[Tally.QUICK_FLIPS] + 1
        tally[Tally.QUICK_FLIPS] = code.where(has_chattered, CHATTER_FLIPS - FLIPS_AFTER_HOLD, 0)
        with code.when(is_quick.value):
            tally[Tally.QUICK_FLIPS] = quick_flips

    def _hold(self, index: Value) -> None:
        """Stop watching a chattering value for a while."""
        code = self.code
        self.watched[index] = nan
        self.tally[Tally.HELD_UNTIL] = code.fma(HOLD, self.end, self.t)
        with code.when(code.array("is_corner")[index].equals(0)):  # at a corner, the two sides are as good as equal
            self.notify(Notice.CHATTER)
            code.array("has_chattered")[self.run] = 1

    # Events

    def _settle(self) -> None:
        """Trigger and fire events until none is due.

        Events that are due together all fire before any that they trigger, unless priorities say otherwise.
        """
        code = self.code
        tally = self.tally
        with code.loop():
            self.pause_if(self._free_places() < self.event_count, Pause.NEEDS_ROOM)
            code.leave_if(self.is_paused())
            was_busy = code.any(self._next_pending_time() <= self.now)
            has_triggered = self._trigger_those_due((code.word("has_priorities") > 0) | ~was_busy)
            with code.when(has_triggered):
                tally[Tally.ROUNDS] = tally[Tally.ROUNDS] + 1
            self.pause_if(tally[Tally.ROUNDS] >= code.number("most_rounds"), Pause.ENDLESS_CASCADE)
            is_busy = code.any(self._next_pending_time() <= self.now)
            code.leave_if(self.is_paused() | ~(is_busy | was_busy | has_triggered))
            with code.when(is_busy):
                self._fire(self._first_place())
                code.leave_if(self.is_paused())
                self.call("signals_code", self.modes)

    def _pending(self, field: Index) -> Column:
        """Return one field of the run's pending events, indexed by place."""
        runs = self.code.word("run_count")
        return Column(self.code.array("pending").after(field * self.place_count * runs), self.run, runs)

    def _pending_event(self, place: Value) -> Value:
        return self.code.whole(self._pending(EVENT)[place])

    def _free_places(self) -> Value:
        code = self.code
        count = code.variable(0, "int")
        for place in code.counting(0, self.place_count):
            count.set(count.value + code.bits(self._pending(TIME)[place].equals(inf)))
        return count.value

    def _next_pending_time(self) -> Value:
        code = self.code
        time = code.variable(inf)
        for place in code.counting(0, self.place_count):
            time.set(code.least(self._pending(TIME)[place], time.value))
        return time.value

    def _due_time(self, event: Value) -> Value:
        """Return when an `at` or an `every` event is next due. For a `when` event that is infinite."""
        code = self.code
        timing = self.column("timing")[event]
        firings = self.firings[event]
        time = code.variable(inf)
        is_repeated = self.has(event, Trait.IS_EVERY) & ~self.has(event, Trait.IS_ONCE)
        with code.when(self.has(event, Trait.IS_AT) | self.has(event, Trait.IS_EVERY)):
            time.set_where(firings.equals(0) & (timing >= 0), timing)
        with code.when(is_repeated):
            time.set((firings + 1) * timing)
        return time.value

    def _trigger_those_due(self, may_trigger: Value) -> Value:
        """Trigger the events that are due, and return whether there were any.

        Without `may_trigger`, it only notes the conditions that have turned false.
        """
        code = self.code
        was_true = self.column("was_true")
        has_triggered = code.variable(0, "bit")
        self._cancel_rechecked()
        for event in code.counting(0, self.event_count):
            holds = self.is_true(self.conditions[event])
            held = self.is_true(was_true[event])
            is_spent = self.has(event, Trait.IS_ONCE) & code.any(self.firings[event] > 0)
            is_due = (holds & ~held) | code.any(self._due_time(event) <= self.now)
            was_true[event] = 0
            with code.when(holds & (may_trigger | held)):
                was_true[event] = 1
            with code.when(is_due & may_trigger & ~is_spent):
                self._trigger(event)
                has_triggered.set(1)
        return has_triggered.value

    def _cancel_rechecked(self) -> None:
        """Cancel the pending events that recheck their condition, if it no longer holds."""
        code = self.code
        times = self._pending(TIME)
        for place in code.counting(0, self.place_count):
            with code.when(times[place] < inf):
                event = self._pending_event(place)
                with code.when(self.has(event, Trait.RECHECKS) & ~self.is_true(self.conditions[event])):
                    times[place] = inf
                    self.firings[event] = self.firings[event] - 1

    def _trigger(self, event: Value) -> None:
        """Count an event, and make it pending until its wait is over."""
        code = self.code
        nth = self.firings[event] + 1
        self.firings[event] = nth
        order = self.tally[Tally.SET_OFF] + 1
        self.tally[Tally.SET_OFF] = order
        is_timed = self.has(event, Trait.IS_AT) | self.has(event, Trait.IS_EVERY)
        with code.when((code.word("counts_individuals") > 0) & ~is_timed & code.any(nth > 1)):
            self.notify(len(Notice) + event)
        self.pause_if(nth > MAX_FIRINGS, Pause.TOO_MANY_FIRINGS)
        self.pause_if(~(self.waits[event] >= 0), Pause.BAD_WAIT)
        place = self._first_free_place()
        self._pending(TIME)[place] = self.t + code.least(self.waits[event], 1e300)
        self._pending(EVENT)[place] = code.as_real(event)
        self._pending(ORDER)[place] = order
        self._pending(NTH)[place] = nth
        with code.when(self.has(event, Trait.IS_SIMULTANEOUS)):
            self._work_out_values(nth)
            for index, field in self._values_of(event):
                self._pending(field)[place] = self.values[index]

    def _first_free_place(self) -> Value:
        code = self.code
        place = code.variable(0, "int")
        with code.loop():
            code.leave_if(self._pending(TIME)[place.value].equals(inf))
            place.set(place.value + 1)
        return place.value

    def _work_out_values(self, nth: Value) -> None:
        self.point[self.state_count + self.parameter_count] = nth
        self.call("assignments_code", self.values)

    def _values_of(self, event: Value) -> Iterator[tuple[Value, Value]]:
        """Generate a loop over an event's new values. It yields each one's index, and its field in a pending event."""
        first = self.trait(event, Trait.FIRST_VALUE)
        for index in self.code.counting(first, self.trait(event, Trait.VALUES_END)):
            yield index, VALUES + index - first

    def _due_places(self) -> Iterator[tuple[Value, Value]]:
        """Generate a loop over the pending events that are due. It yields each one's place and priority."""
        for place in self.code.counting(0, self.place_count):
            with self.code.when(self._pending(TIME)[place] <= self.now):
                priority = self.priorities[self._pending_event(place)]
                yield place, self.code.greatest(priority, -inf)

    def _first_place(self) -> Value:
        """Return the place of the due event with the highest priority, or without priorities the first triggered."""
        code = self.code
        highest = code.variable(-inf)
        ties = code.variable(0.0)  # how many have that priority
        for _, priority in self._due_places():
            ties.set(code.where(priority > highest.value, 0, ties.value))
            highest.set(code.greatest(priority, highest.value))
            ties.set_where(priority.equals(highest.value), ties.value + 1)
        is_drawn = (ties.value > 1) & (highest.value > NO_PRIORITY)
        with code.when(is_drawn):
            self.notify(Notice.DRAWN_BY_LOT)
        first = code.variable(0, "int")
        least = code.variable(inf)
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
        """Make the assignments of the pending event at a place, and free that place."""
        code = self.code
        event = self._pending_event(place)
        self._pending(TIME)[place] = inf
        is_simultaneous = self.has(event, Trait.IS_SIMULTANEOUS)
        with code.when(~is_simultaneous):
            self._work_out_values(self._pending(NTH)[place])
        self._write_parameter_rows()
        self.pause_if(code.word("reports_firings") > 0, Pause.FIRED, event)
        for index, field in self._values_of(event):
            with code.when(is_simultaneous):
                self.values[index] = self._pending(field)[place]
            is_finite = code.any(abs(self.values[index]) < inf)
            self.pause_if(~is_finite, Pause.BAD_VALUE, index)
            with code.when(is_finite):
                self._assign(index)

    def _assign(self, index: Value) -> None:
        """Give one of the new `values` to its state or parameter. A count of individuals is rounded."""
        code = self.code
        target = code.array("targets").word(index)
        value = code.variable(self.values[index])
        with code.when(target < self.state_count):
            whole = code.greatest(code.intrinsic("floor", value.value + 0.5), 0)
            with code.when((code.word("counts_individuals") > 0) & code.any(~whole.equals(value.value))):
                self.notify(len(Notice) + self.event_count + index)
                value.set(whole)
            self.y[target] = value.value
        with code.when(target >= self.state_count):
            self.p[target - self.state_count] = value.value
        self.point[target] = value.value

    def _write_parameter_rows(self) -> None:
        """Give the rows that were filled since the last event the values that the parameters had in them."""
        code = self.code
        already_filled = code.array("parameter_rows_filled")
        filled = code.array("filled").word(self.run)
        for index in code.counting(0, code.word("assigned_count")):
            value = self.p[code.array("assigned").word(index)]
            all_rows = code.array("parameter_rows")  # [assigned parameter, run, row]
            rows = all_rows.after((index * code.word("run_count") + self.run) * code.word("row_count"))
            for row in code.counting(already_filled.word(self.run), filled):
                rows[row] = value
        already_filled.set_word(self.run, filled)

    # Going on

    def _prepare_to_go_on(self) -> None:
        """Set the run's modes, its watched values and its next stop, or else end it."""
        code = self.code
        for mode in code.counting(0, code.word("mode_count")):
            self.p[self.parameter_count + mode] = self.modes[mode]
        is_holding = self.t < self.tally[Tally.HELD_UNTIL]
        for index in code.counting(0, code.word("watched_count")):
            is_held = is_holding & ~self.watched[index].equals(self.watched[index])
            self.watched[index] = code.where(is_held, nan, self.watched_now[index])
        stop = self._next_stop()
        code.array("stop")[self.run] = code.where(is_holding, code.least(stop, self.tally[Tally.HELD_UNTIL]), stop)
        with code.when(self.t >= self.end):
            code.array("status").set_word(self.run, FINISHED)
        with code.when(self.is_true(self.conditions[self.event_count])):
            code.array("status").set_word(self.run, MET_CONDITION)

    def _next_stop(self) -> Value:
        """Return the time of the run's next event, break or corner, up to the horizon."""
        code = self.code
        t = self.t
        stop = code.variable(self._next_pending_time())
        for event in code.counting(0, self.event_count):
            stop.set(code.least(self._due_time(event), stop.value))
        # An event that is due within rounding of a row is moved to that row.
        same = SAME_TIME * self.end
        row_time = self._first_after("times", code.word("row_count"), stop.value - same)
        stop.set_where(abs(row_time - stop.value) <= same, row_time)
        just_after = code.greatest(code.library("nextafter", t, inf), 1e-25 * self.end)  # no method steps by 5e-324
        for index in code.counting(0, code.word("break_count")):
            # `t >= c` changes at c, and `t > c` at the next number after it.
            time = code.where(self.breaks[index].equals(t), just_after, self.breaks[index])
            stop.set_where((time > t) & (time < stop.value), time)
        corner = self._first_after("corners", code.word("corner_count"), t)
        return code.least(code.least(stop.value, corner), code.array("horizon")[self.run])

    def _first_after(self, name: str, count: Value, time: Value) -> Value:
        """Return the first time after this one in the named array, which rises and ends in infinity. By bisection."""
        code = self.code
        times = code.array(name)
        low = code.variable(0, "int")
        high = code.variable(count)
        with code.loop():
            code.leave_if(low.value >= high.value)
            middle = (low.value + high.value) >> 1
            is_later = code.any(times[middle] > time)
            low.set_where(~is_later, middle + 1)
            high.set_where(is_later, middle)
        return times[low.value]
