//! Code that starts and stops clocks. It does in line, for the common laws and policies, what
//! `Plan::start_clock` and `Plan::stop_clock` do for all.

use super::Lowering;
use crate::simulate::code::{Address, Builder, Operator, Service, Val};
use crate::simulate::date::{Precise, ROUNDING_BIAS, is_ordinary_delay};
use crate::simulate::plan::timing::{self, MAX_RATE_TIMES_DATE};
use crate::simulate::schedule::{NEVER, NONE};
use guardsim_lang::gts::{BinaryOp, Law, NaryOp, TransitionId, Type};

impl Lowering<'_> {
    /// Runs `body`, or the service in its place while the step cache is learning.
    fn unless_logging(&mut self, service: Service, id: TransitionId, body: impl FnOnce(&mut Self)) {
        let layout = &self.plan.layout;
        let is_logging =
            if layout.may_cache { self.code.load(Type::Boolean, layout.is_logging) } else { Val::FALSE };
        let log = |this: &mut Self| {
            this.code.rarely();
            this.code.call(service, id);
        };
        self.either(is_logging, log, body);
    }

    /// As `laws::exponential`, with its common path in line.
    pub(super) fn exponential(&mut self, stream: Address) -> Val {
        let (layout, code) = (&self.plan.layout, &mut self.code);
        let word = code.random_word(stream);
        let [point, edge] = [Operator::ZigguratPoint, Operator::ZigguratEdge]
            .map(|operator| code.compute(operator, word, Val::FALSE));
        let (drawn, is_outside) =
            (code.variable(Type::Real, point), code.binary(BinaryOp::GreaterEqual, Type::Real, point, edge));
        let end = code.label();
        code.jump_unless(is_outside, end);
        code.rarely();
        code.store(layout.result, word);
        code.call(Service::FinishExponential, stream);
        let finished = code.load(Type::Real, layout.result);
        code.assign(drawn, finished);
        code.place(end);
        Val::In(drawn)
    }

    /// A value of a law that is neither fixed nor a curve. An exponential one is for its own rate.
    pub(super) fn sample(&mut self, stream: Address, law: Law, arguments: &[f64]) -> Val {
        let drawn = self.draw(stream, law, arguments);
        match law {
            Law::Exponential => {
                self.code.binary(BinaryOp::DivideIeee, Type::Real, drawn, Val::real(arguments[0].abs()))
            }
            _ => drawn,
        }
    }

    /// As `laws::draw`.
    fn draw(&mut self, stream: Address, law: Law, arguments: &[f64]) -> Val {
        let (layout, code) = (&self.plan.layout, &mut self.code);
        match (law, arguments) {
            (Law::Exponential, _) => self.exponential(stream),
            // With an age, the clock would be precise, and so be started by the runtime.
            (Law::Derived(base), &[ref own @ .., _, shift]) => {
                let delay = self.sample(stream, base.law(), own);
                self.code.fold(NaryOp::Sum, Type::Real, Val::real(shift), delay)
            }
            (Law::Weibull, &[scale, shape]) => {
                let base = self.exponential(stream);
                let power = self.code.compute(Operator::DrawPower, base, Val::real(shape.recip()));
                self.code.fold(NaryOp::Product, Type::Real, Val::real(scale), power)
            }
            (Law::Uniform, &[low, high]) => {
                let draw = code.random(stream);
                let unit = code.unit(draw);
                let spread = code.fold(NaryOp::Product, Type::Real, Val::real(high - low), unit);
                code.fold(NaryOp::Sum, Type::Real, Val::real(low), spread)
            }
            _ => {
                arguments
                    .iter()
                    .enumerate()
                    .for_each(|(index, &argument)| code.store(layout.arguments + index, Val::real(argument)));
                code.call(Service::Draw(law), stream);
                code.load(Type::Real, layout.result)
            }
        }
    }

    /// What was left of a clock or was drawn ahead for it, or else a new delay.
    fn kept_or_drawn(&mut self, id: TransitionId, law: Law, arguments: &[f64]) -> Val {
        let cell = self.plan.layout.remainders + id;
        let left = self.code.load(Type::Real, cell);
        let delay = self.code.variable(Type::Real, left);
        let is_none = self.code.binary(BinaryOp::Equal, Type::Integer, left, Val::Known(NONE));
        self.when_rarely(is_none, |this| {
            let drawn = this.draw(this.plan.layout.stream(id), law, arguments);
            this.code.assign(delay, drawn);
        });
        self.code.store(cell, Val::Known(NONE));
        Val::In(delay)
    }

    /// Draws the next delay of a transition that has fired. No instruction needs the result yet,
    /// so the processor computes it in parallel with the next firing.
    pub(super) fn draw_ahead(&mut self, id: TransitionId) {
        let plan = self.plan;
        if let Some(arguments) =
            plan.samplers[id].arguments.as_deref().filter(|_| plan.timings.draws_ahead[id])
        {
            let law = plan.samplers[id].law;
            self.unless_logging(Service::LogDrawAhead, id, |this| {
                let delay = this.draw(
                    plan.layout.stream(id),
                    law,
                    if law == Law::Exponential { &[] } else { arguments },
                );
                this.code.store(plan.layout.remainders + id, delay);
            });
        }
    }

    fn resume_exponential(&mut self, id: TransitionId, rate: f64) -> Val {
        let (layout, hazard) = (&self.plan.layout, self.kept_or_drawn(id, Law::Exponential, &[]));
        let code = &mut self.code;
        let now = code.load(Type::Real, layout.now);
        let is_too_late =
            code.binary(BinaryOp::Greater, Type::Real, now, Val::real(MAX_RATE_TIMES_DATE / rate));
        code.fault_if(is_too_late);
        code.fold(NaryOp::Product, Type::Real, hazard, Val::real(rate.recip()))
    }

    /// `date`, or the first date after `now` if that is later.
    pub(super) fn at_least_next(&mut self, date: Val, now: Val) -> Val {
        let next = self.code.add(now, 1);
        self.code.fold(NaryOp::Max, Type::Real, date, next)
    }

    /// As `Precise::after_positive`. Gives the high part, and stores the low one.
    fn after_fixed_delay(&mut self, id: TransitionId, delay: Precise) -> Val {
        let (layout, code) = (&self.plan.layout, &mut self.code);
        let add = |code: &mut Builder, a, b| code.fold(NaryOp::Sum, Type::Real, a, b);
        let [bits, anchor, low] =
            [layout.now, layout.anchor, layout.anchor + 1].map(|cell| code.load(Type::Integer, cell));
        let is_anchored = code.binary(BinaryOp::Equal, Type::Integer, bits, anchor);
        let low = code.select(Type::Integer, is_anchored, low, Val::Known(0));
        let (now, length) = (code.load(Type::Real, layout.now), Val::real(delay.high));
        let (sum, lows) = (add(code, now, length), add(code, low, Val::real(delay.low)));
        let [smaller, larger] = [NaryOp::Min, NaryOp::Max].map(|op| code.fold(op, Type::Real, now, length));
        let added = code.subtract(sum, larger);
        let error = code.subtract(smaller, added);
        let bias = code.fold(NaryOp::Product, Type::Real, sum, Val::real(ROUNDING_BIAS));
        let high = [lows, error, sum].into_iter().fold(bias, |rest, term| add(code, term, rest));
        let high = self.at_least_next(high, now);
        let code = &mut self.code;
        let (rest, moved) = (add(code, error, lows), code.subtract(high, sum));
        let low = code.subtract(rest, moved);
        code.store(layout.lows + id, low);
        high
    }

    pub(super) fn start_clock(&mut self, id: TransitionId, slot: usize) {
        let plan = self.plan;
        let (layout, transition) = (&plan.layout, &plan.model.transitions[id]);
        let (law, constant) = (transition.delay.law, plan.samplers[id].arguments.as_deref());
        let is_plain = !timing::remembers(transition) && !plan.timings.is_precise[id];
        let is_fixed = |given: &[f64]| {
            law == Law::Dirac && !timing::remembers(transition) && is_ordinary_delay(given[0])
        };
        let Some(arguments) = constant
            .filter(|given| is_plain || is_fixed(given) || (law == Law::Exponential && given[0].is_normal()))
        else {
            for (index, argument) in
                transition.delay.arguments.iter().enumerate().filter(|_| constant.is_none())
            {
                let value = self.expr(argument);
                self.code.store(layout.arguments + index, value);
            }
            return self.code.call(Service::StartClock, id);
        };
        self.unless_logging(Service::StartClock, id, |this| this.start_in_line(id, slot, arguments));
    }

    fn start_in_line(&mut self, id: TransitionId, slot: usize, arguments: &[f64]) {
        let plan = self.plan;
        let (layout, law, cell) = (&plan.layout, plan.samplers[id].law, plan.layout.clocks.slot(slot));
        if plan.timings.slot_remembers[slot] && self.fired.and_then(|fired| plan.slot_of(fired)) != Some(slot)
        {
            let owner = self.code.load(Type::Integer, cell + 1);
            let is_taken = self.code.differ(Type::Integer, owner, Val::Known(NONE));
            self.when(is_taken, |this| this.code.call(Service::VacateSlot, slot));
        }
        let date = if law == Law::Dirac {
            self.after_fixed_delay(id, plan.fixed_delays.precise(arguments[0]))
        } else {
            let delay = match law {
                Law::Exponential => self.resume_exponential(id, arguments[0]),
                _ if plan.timings.draws_ahead[id] => self.kept_or_drawn(id, law, arguments),
                _ => self.draw(layout.stream(id), law, arguments),
            };
            let now = self.code.load(Type::Real, layout.now);
            let date = self.code.fold(NaryOp::Sum, Type::Real, now, delay);
            self.at_least_next(date, now)
        };
        self.code.store(cell, date);
        self.code.store(cell + 1, id.into());
    }

    pub(super) fn stop_clock(&mut self, id: TransitionId, slot: usize) {
        let plan = self.plan;
        let (layout, transition, cell) =
            (&plan.layout, &plan.model.transitions[id], plan.layout.clocks.slot(slot));
        let rate = plan.samplers[id]
            .arguments
            .as_deref()
            .filter(|_| transition.delay.law == Law::Exponential)
            .map(|given| given[0]);
        if timing::remembers(transition) && rate.is_none() {
            return self.code.call(Service::StopClock, id);
        }
        let position = self.code.load(Type::Integer, layout.positions + id);
        let mut is_unusual = self.code.differ(Type::Integer, position, Val::Known(0));
        if layout.may_cache && rate.is_some() {
            let is_logging = self.code.load(Type::Boolean, layout.is_logging);
            is_unusual = self.code.or(is_unusual, is_logging);
        }
        // The service takes it off the due list or out of its slot, which leaves nothing to do below.
        self.when_rarely(is_unusual, |this| this.code.call(Service::StopClock, id));
        // The slot may already have gone to a transition that shares it.
        let owner = self.code.load(Type::Integer, cell + 1);
        let is_own = self.code.binary(BinaryOp::Equal, Type::Integer, owner, id.into());
        self.when(is_own, |this| {
            let code = &mut this.code;
            if let Some(rate) = rate {
                let (date, now) = (code.load(Type::Real, cell), code.load(Type::Real, layout.now));
                let left = code.subtract(date, now);
                let hazard = code.fold(NaryOp::Product, Type::Real, left, Val::real(rate));
                let is_known = code.binary(BinaryOp::Greater, Type::Real, hazard, Val::real(0.0));
                let remainder = code.select(Type::Integer, is_known, hazard, Val::Known(NONE));
                code.store(layout.remainders + id, remainder);
            }
            code.store(cell, Val::Known(NEVER));
            code.store(cell + 1, Val::Known(NONE));
        });
    }

    /// Empties the slot of the transition that fires.
    pub(super) fn release_clock(&mut self, id: TransitionId, slot: usize) {
        let plan = self.plan;
        if plan.timings.is_precise[id] {
            for (word, from) in [plan.layout.now, plan.layout.lows + id].into_iter().enumerate() {
                let part = self.code.load(Type::Integer, from);
                self.code.store(plan.layout.anchor + word, part);
            }
        }
        self.code.store(plan.layout.running + id, Val::FALSE);
        self.code.store(plan.layout.clocks.slot(slot), Val::Known(NEVER));
        if plan.timings.slot_remembers[slot] {
            self.code.store(plan.layout.clocks.slot(slot) + 1, Val::Known(NONE));
        }
    }

    /// The slot of the transition that fires is refreshed once, at the end of its routine.
    pub(super) fn refresh_slot(&mut self, slot: usize) {
        if self.plan.layout.clocks.is_tree() && self.fired.and_then(|id| self.plan.slot_of(id)) != Some(slot)
        {
            self.code.call(Service::RefreshSlot, slot);
        }
    }
}
