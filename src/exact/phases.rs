//! Properties of a model with a [calendar](super::calendar), by uniformisation within each phase.
//!
//! Nothing is subtracted, so small values keep their digits, and the error is bounded by the count of roundings.

use super::calendar::{self, Calendar, Phase, Ticks, may_be_calendar};
use super::chain::{Extent, Size};
use super::control::{Budget, Control, Meter};
use super::poisson::StepWeights;
use super::{Answer, Options, Refusal, Solution, trees};
use guardsim_lang::gts::{Expr, Model};
use guardsim_lang::property::{Accrual, Property, Query, Window};
use guardsim_lang::source::Diagnostic;

/// The long run needs the square matrix of one cycle, over at most this many states.
const MAX_CYCLE_STATES: usize = 400;
/// It is squared this often, which stands for 2^120 cycles.
const SQUARINGS: usize = 120;
/// With no limit from the caller, the work on a calendar still has this one.
const MAX_WORK: u64 = 500_000_000_000;

/// A distribution over the states of a phase, on its way through the calendar.
#[derive(Clone)]
struct Walk {
    phase: usize,
    /// Since the phase began.
    elapsed: Ticks,
    chances: Vec<f64>,
    /// The gains and the losses of the reward so far.
    earned: [f64; 2],
    /// The probability of the paths that have left the live states: for a state that is no goal, and for a goal.
    stopped: [f64; 2],
}

struct Solver<'a, 'b> {
    calendar: &'b mut Calendar<'a>,
    /// The rate of the reward, if one is earned.
    rate: Option<&'b Expr>,
    /// The roundings that a value may have gone through.
    roundings: f64,
}

/// The paths that go on: those in which `hold` is true, and `goal` false if there is one.
#[derive(Clone, Copy)]
struct Live<'a> {
    hold: &'a Expr,
    goal: Option<&'a Expr>,
}

fn earn(earned: &mut [f64; 2], amount: f64) {
    earned[usize::from(amount < 0.0)] += amount.abs();
}

fn unsupported(what: &str) -> Refusal {
    Refusal::NotMarkovian(Diagnostic::error(format!("its fixed delays are on a set calendar, but {what}")))
}

impl Solver<'_, '_> {
    fn values(&self, phase: usize, expr: &Expr) -> Result<Vec<f64>, Refusal> {
        let (states, expr) = (&self.calendar.phases[phase].states, expr.to_real());
        states
            .iter()
            .map(|it| expr.number(&it.words).map_err(|fault| self.calendar.fault(fault, &it.words)))
            .collect()
    }

    fn start(&self) -> Walk {
        let (mut chances, mut earned) = (vec![0.0; self.calendar.phases[0].states.len()], [0.0; 2]);
        self.calendar.start.arcs.iter().for_each(|&(state, chance)| chances[state as usize] = chance);
        earn(&mut earned, self.calendar.start.earned);
        Walk { phase: 0, elapsed: 0, chances, earned, stopped: [0.0; 2] }
    }

    /// For each state of a phase: `None` if it is live, else whether it is a goal.
    fn ends(&self, phase: usize, live: Option<Live>) -> Result<Vec<Option<bool>>, Refusal> {
        let Some(Live { hold, goal }) = live else {
            return Ok(vec![None; self.calendar.phases[phase].states.len()]);
        };
        let (holds, goals) =
            (self.values(phase, hold)?, self.values(phase, goal.unwrap_or(&Expr::boolean(false)))?);
        Ok(holds
            .iter()
            .zip(goals)
            .map(|(&holds, goal)| (holds == 0.0 || goal != 0.0).then_some(goal != 0.0))
            .collect())
    }

    /// Lets time pass within a phase.
    fn wait(&mut self, walk: &mut Walk, length: Ticks, live: Option<Live>) -> Result<(), Refusal> {
        let (ends, Phase { rows, .. }) = (self.ends(walk.phase, live)?, &self.calendar.phases[walk.phase]);
        let exits: Vec<f64> = rows.iter().map(|row| row.arcs.iter().map(|arc| arc.1).sum()).collect();
        // The margin keeps the chance of staying away from 0, where it would lose its digits.
        let pace = 1.1 * exits.iter().copied().fold(0.0, f64::max) + 1e-3 / calendar::time(length.max(1));
        let (mean, arcs) =
            (pace * calendar::time(length), rows.iter().map(|row| row.arcs.len() + 2).sum::<usize>());
        self.calendar.spend(((mean + 40.0 * mean.sqrt() + 40.0) * arcs as f64) as u64)?;
        let [at_end, over_time] = [false, true].map(|is_integral| StepWeights::new(mean, false, is_integral));
        let (mut now, mut next) = (walk.chances.clone(), vec![0.0; rows.len()]);
        let (steps, mut times) = (if length > 0 { at_end.most() as usize + 1 } else { 0 }, next.clone());
        walk.chances.iter_mut().filter(|_| length > 0).for_each(|chance| *chance = 0.0);
        for step in 0..steps {
            let (last, lasting) = (at_end.weight(step), over_time.weight(step) / pace);
            for (state, &chance) in now.iter().enumerate().filter(|it| *it.1 > 0.0) {
                walk.chances[state] += last * chance;
                times[state] += lasting * chance;
                let moves = ends[state].is_none();
                next[state] += if moves { chance * (1.0 - exits[state] / pace) } else { chance };
                rows[state]
                    .arcs
                    .iter()
                    .filter(|_| moves)
                    .for_each(|&(to, rate)| next[to as usize] += chance * rate / pace);
            }
            std::mem::swap(&mut now, &mut next);
            next.fill(0.0);
            if step % 1024 == 0 {
                self.calendar.spend(0)?;
            }
        }
        self.roundings +=
            steps as f64 * (16 + rows.iter().map(|row| row.arcs.len()).max().unwrap_or(0)) as f64;
        if let Some(rate) = self.rate {
            for ((time, row), rate) in
                times.iter().zip(rows).zip(self.values(walk.phase, rate)?).filter(|it| *it.0.0 > 0.0)
            {
                [rate, row.earned].into_iter().for_each(|rate| earn(&mut walk.earned, time * rate));
            }
        }
        for (chance, is_goal) in walk.chances.iter_mut().zip(ends).filter_map(|it| Some((it.0, it.1?))) {
            walk.stopped[usize::from(is_goal)] += std::mem::take(chance);
        }
        walk.elapsed += length;
        Ok(())
    }

    fn jump(&mut self, walk: &mut Walk) -> Result<(), Refusal> {
        let next = self.calendar.after(walk.phase)?;
        let mut chances = vec![0.0; self.calendar.phases[next].states.len()];
        for (row, &chance) in self.calendar.phases[walk.phase].jumps.iter().zip(&walk.chances) {
            row.arcs.iter().for_each(|&(to, share)| chances[to as usize] += chance * share);
            earn(&mut walk.earned, chance * row.earned);
        }
        (walk.phase, walk.elapsed, walk.chances) = (next, 0, chances);
        Ok(())
    }

    /// Goes on for this long. A jump at the very end is made, but the state after it is not tested.
    fn advance(&mut self, walk: &mut Walk, mut left: Ticks, live: Option<Live>) -> Result<(), Refusal> {
        while left > 0 {
            let to_jump = self.calendar.phases[walk.phase].length.map(|length| length - walk.elapsed);
            let length = to_jump.map_or(left, |it| it.min(left));
            self.wait(walk, length, live)?;
            left -= length;
            if to_jump == Some(length) {
                self.jump(walk)?;
            }
        }
        Ok(())
    }

    fn until(
        &mut self,
        hold: &Expr,
        goal: &Expr,
        window: Window,
        negated: bool,
    ) -> Result<[f64; 2], Refusal> {
        let ([low, high], mut walk) = ([window.low, window.high].map(calendar::ticks), self.start());
        self.advance(&mut walk, low, Some(Live { hold, goal: None }))?;
        let live = Some(Live { hold, goal: Some(goal) });
        self.advance(&mut walk, high - low, live)?;
        self.wait(&mut walk, 0, live)?;
        Ok([if negated { walk.stopped[0] + walk.chances.iter().sum::<f64>() } else { walk.stopped[1] }, 0.0])
    }

    fn at_date(&mut self, value: &Expr, date: f64) -> Result<[f64; 2], Refusal> {
        let (mut walk, mut mean) = (self.start(), [0.0; 2]);
        self.advance(&mut walk, calendar::ticks(date), None)?;
        let values = self.values(walk.phase, value)?.into_iter().zip(&walk.chances);
        values.filter(|it| *it.1 > 0.0).for_each(|(value, chance)| earn(&mut mean, value * chance));
        Ok(mean)
    }

    /// What is earned in a unit of time, over the cycles of the calendar once the start is forgotten.
    fn long_run(&mut self) -> Result<[f64; 2], Refusal> {
        let (mut visited, mut phase) = (Vec::new(), 0);
        // Phases are numbered in the order in which they first come.
        while phase == visited.len() {
            let Some(length) = self.calendar.phases[phase].length else {
                return Err(unsupported(
                    "that comes to an end, and the long run is solved for one that repeats",
                ));
            };
            visited.push(length);
            phase = self.calendar.after(phase)?;
        }
        let first =
            (phase..visited.len()).min_by_key(|&it| self.calendar.phases[it].entries).unwrap_or(phase);
        let (size, cycle) = (self.calendar.phases[first].entries, visited[phase..].iter().sum::<Ticks>());
        if size > MAX_CYCLE_STATES {
            return Err(unsupported("a cycle of it can begin in too many states for the long run"));
        }
        let (mut start, mut matrix, mut earned) = (self.start(), Vec::new(), Vec::new());
        self.advance(&mut start, visited[..first].iter().sum(), None)?;
        let before = self.roundings;
        for state in 0..size {
            let chances = (0..start.chances.len()).map(|it| f64::from(it == state)).collect();
            let mut walk = Walk { chances, earned: [0.0; 2], ..start.clone() };
            self.roundings = before;
            self.advance(&mut walk, cycle, None)?;
            // Staying half of the time leaves the long run as it is, and rules out a period of several cycles.
            walk.chances[state] += 1.0;
            matrix.extend(walk.chances[..size].iter().map(|chance| chance / 2.0));
            earned.push(walk.earned);
        }
        for _ in 0..SQUARINGS {
            self.calendar.spend(size.pow(3) as u64 / 2)?;
            let mut square = vec![0.0; size * size];
            for (row, own) in square.chunks_mut(size).zip(matrix.chunks(size)) {
                for (chance, next) in own.iter().zip(matrix.chunks(size)).filter(|it| *it.0 > 1e-250) {
                    row.iter_mut().zip(next).for_each(|(sum, next)| *sum += chance * next);
                }
                let total: f64 = row.iter().sum();
                row.iter_mut().for_each(|it| *it /= total);
            }
            matrix = square;
        }
        // An error in each entry moves a stationary probability by at most twice the number of states times as much.
        self.roundings = 2.0 * size as f64 * (self.roundings + (SQUARINGS * size) as f64);
        let from = |side: usize, row: &[f64]| {
            row.iter().zip(&earned).map(|(chance, it)| chance * it[side]).sum::<f64>()
        };
        let mean = |side: usize| {
            start.chances.iter().zip(matrix.chunks(size)).map(|it| it.0 * from(side, it.1)).sum::<f64>()
        };
        Ok([0, 1].map(|side| mean(side) / calendar::time(cycle)))
    }
}

fn solve_operator(calendar: &mut Calendar, query: &Query) -> Result<Solution, Refusal> {
    let mut solver = Solver { calendar, rate: None, roundings: 100.0 };
    let [gain, loss] = match query {
        Query::Until { window: Window { low_open: true, .. } | Window { high_open: true, .. }, .. } => {
            return Err(unsupported("a time bound must then include its ends"));
        }
        Query::Until { hold, goal, window, negated } if window.high.is_finite() => {
            solver.until(hold, goal, *window, *negated)?
        }
        Query::Reward(reward, Accrual::Instant(date)) => solver.at_date(&reward.rate, *date)?,
        Query::Reward(reward, Accrual::Cumulative(date)) if date.is_finite() => {
            let mut walk = solver.start();
            solver.rate = Some(&reward.rate);
            solver.advance(&mut walk, calendar::ticks(*date), None)?;
            walk.earned
        }
        Query::LongRun(rate) | Query::Reward(guardsim_lang::gts::Reward { rate, .. }, Accrual::LongRun) => {
            solver.rate = Some(rate);
            solver.long_run()?
        }
        _ => {
            return Err(unsupported(
                "only properties with a time bound, and long-run values, are solved for those",
            ));
        }
    };
    let (value, error) = (gain - loss, (gain + loss) * solver.roundings * f64::EPSILON);
    let (floor, ceiling) =
        if query.is_probability() { (0.0, 1.0) } else { (f64::NEG_INFINITY, f64::INFINITY) };
    let [value, low, high] = [value, value - error, value + error].map(|it| it.clamp(floor, ceiling));
    Ok(Solution::Number { value, low, high })
}

fn solve_property<'a>(
    property: &Property,
    shared: &mut Calendar<'a>,
    build: &dyn Fn(&Query) -> Result<Calendar<'a>, Refusal>,
    precision: f64,
) -> Result<Answer, Refusal> {
    let mut is_nested = false;
    property.value.for_each_variable(&mut |variable| is_nested |= variable < property.first_operator);
    let (mut operators, mut size) = (Vec::new(), (0, 0));
    for query in property.operators.iter().map(|operator| &operator.query) {
        is_nested |= match query {
            Query::Until { hold, goal, .. } => {
                [hold, goal].iter().any(|it| !property.operators_in(it).is_empty())
            }
            Query::LongRun(operand) => !property.operators_in(operand).is_empty(),
            _ => false,
        };
        if is_nested {
            return Err(unsupported(
                "a property must then be arithmetic on operators, with none inside another",
            ));
        }
        let pays = matches!(query, Query::Reward(reward, _) if !reward.impulses.is_empty());
        let mut own = pays.then(|| build(query)).transpose()?;
        let calendar = own.as_mut().unwrap_or(shared);
        operators.push(solve_operator(calendar, query)?);
        let sizes = calendar
            .phases
            .iter()
            .map(|it| (it.states.len(), it.rows.iter().map(|row| row.arcs.len()).sum()));
        size = sizes.fold(size, Ord::max);
    }
    let is_precise = |solution: &Solution| !matches!(*solution, Solution::Number { value, low, high } if high - low > 2.0 * precision * value.abs());
    let solution = trees::combine(property, &operators, precision).filter(|it| !is_nested && is_precise(it));
    let solution =
        solution.ok_or_else(|| unsupported("the precision was not reached; accept less with --precision"))?;
    let size = Size { states: size.0, arcs: size.1, dead_states: 0, chains: 1, extent: Extent::Phased };
    Ok(Answer { solution: Ok(solution), notes: Vec::new(), size })
}

/// Answers what it can of a model that is no Markov chain, for the reason that `error` gives.
pub fn solve(
    model: &Model,
    properties: &[&Property],
    error: Diagnostic,
    options: &Options,
    control: Control,
) -> Result<Vec<Result<Answer, Refusal>>, Refusal> {
    if !may_be_calendar(model) {
        return Ok(properties.iter().map(|_| Err(Refusal::NotMarkovian(error.clone()))).collect());
    }
    let budget = Budget::new(options.budget.or(Some(MAX_WORK)));
    let meter = Meter::new(control, Some(&budget));
    let build = |query: &Query| match query {
        Query::Reward(reward, _) => Calendar::new(model, &reward.impulses, options.memory / 2, meter),
        _ => Calendar::new(model, &[], options.memory / 2, meter),
    };
    let mut shared = build(&Query::Initial);
    let answer = |property: &&Property| {
        let calendar = shared.as_mut().map_err(|refusal| refusal.clone());
        match calendar.and_then(|it| solve_property(property, it, &build, options.precision)) {
            Err(Refusal::NotMarkovian(reason)) => {
                Ok(Err(Refusal::NotMarkovian(error.clone().note(reason.message))))
            }
            Err(refusal @ (Refusal::Fault(_) | Refusal::Cancelled)) => Err(refusal),
            other => Ok(other),
        }
    };
    properties.iter().map(answer).collect()
}
