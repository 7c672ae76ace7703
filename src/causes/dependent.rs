//! Cut sets and importance where the events of a part depend on one another, or have no closed form.

mod figures;

use super::distribution::{Distribution, Simulated};
use super::events::Marked;
use super::explore::{Exploration, Set, explore};
use super::findings::*;
use super::independent::Independent;
use super::slice::{Slicer, blank};
use super::structure::{Part, Structure, undefined};
use super::tracking::track;
use super::tree::StaticTree;
use crate::bdd::{Cases, Circuit, Equations, Joint, Limits, Literal};
use crate::error::{Error, ErrorKind, Result};
use crate::measure::context::Context;
use crate::measure::sampling::{Ending, Rare};
use crate::measure::simulation::{DEFAULT_MAX_RUNS, DEFAULT_MAX_SECONDS};
use crate::numbers::{grouped, listed, significant};
use figures::{Figures, Group};
use guardsim_lang::gts::{Law, Word};
use num_bigint::BigUint;
use std::collections::BTreeSet;
use std::time::Instant;

/// So many cut sets, or as many as are to be listed, get a probability. They are chosen by the product of those of
/// their events.
const CANDIDATES: usize = 1000;

enum Behaviour {
    Independent(Independent),
    Explored(Exploration),
}

pub struct Parts {
    structure: Structure,
    date: Option<f64>,
    all: Vec<(Marked, Behaviour)>,
    /// The events of all parts, one part after the other, and where those of each part begin.
    names: Vec<String>,
    firsts: Vec<usize>,
}

fn too_many_gates() -> Error {
    Error::new(ErrorKind::Failed, "the assertion is too large to be written as Boolean equations")
        .help("`guardsim sequences` finds what brings the model down by simulation")
}

impl Behaviour {
    fn new(context: &Context, marked: &Marked, part: &Part, date: Option<f64>) -> Result<Self> {
        if let Some(independent) = Independent::new(marked, &part.outputs, date) {
            return Ok(Self::Independent(independent));
        }
        let found = explore(context, marked, &part.outputs)?;
        // A part with a single event is independent of all others, if its outputs tell just whether that is in effect.
        if let (&[event], None) =
            (&Vec::from_iter(found.classes.values().flatten().flatten().copied())[..], found.complete_to)
            && let Some(Distribution { mut outcomes, rows, .. }) =
                Distribution::solve(context, &track(marked, &part.outputs, &found, &[event]), date)?
            && let [Some(first), Some(second)] = Vec::from_iter(outcomes.iter_mut().map(Vec::pop))[..]
            && first != second
            && found.classes.get(&outcomes[second as usize]) == Some(&vec![vec![event]])
        {
            let outputs = vec![outcomes[first as usize].clone(), outcomes[second as usize].clone()];
            return Ok(Self::Independent(Independent {
                events: vec![(event, rows[0][second as usize], None)],
                outputs,
            }));
        }
        Ok(Self::Explored(found))
    }

    /// Each value of the outputs, with sets of events that lead to it, among which are the minimal ones.
    fn classes(&self) -> Vec<(Vec<Word>, Vec<Set>)> {
        match self {
            Self::Explored(found) => found.classes.clone().into_iter().collect(),
            Self::Independent(Independent { events, outputs }) => {
                let set = |mask: usize| {
                    (0..events.len()).filter(|it| mask >> it & 1 == 1).map(|it| events[it].0).collect()
                };
                outputs.iter().enumerate().map(|(mask, outputs)| (outputs.clone(), vec![set(mask)])).collect()
            }
        }
    }
}

/// The function of some variables that has this table, in which the first variable changes fastest.
fn of_table(circuit: &mut Circuit, variables: &[Literal], table: &[bool]) -> Literal {
    let Some((&last, others)) = variables.split_last().filter(|_| table.contains(&!table[0])) else {
        return Literal::constant(table[0]);
    };
    let halves = table.split_at(table.len() / 2);
    let (low, high) = (of_table(circuit, others, halves.0), of_table(circuit, others, halves.1));
    let implies = |a: &[bool], b: &[bool]| a.iter().zip(b).all(|(a, b)| a <= b);
    let without = if implies(halves.0, halves.1) { low } else { circuit.and([!last, low]) };
    let with = if implies(halves.1, halves.0) { high } else { circuit.and([last, high]) };
    circuit.or([with, without])
}

impl Parts {
    fn with(
        structure: Structure,
        date: Option<f64>,
        behaviour: impl Fn(&Marked, &Part) -> Result<Behaviour>,
    ) -> Result<Self> {
        let (mut all, mut names, mut firsts) = (Vec::new(), Vec::new(), Vec::new());
        for part in &structure.parts {
            let marked = Marked::new(&part.model, structure.language)?;
            firsts.push(names.len());
            names.extend(marked.names.iter().cloned());
            let behaviour = behaviour(&marked, part)?;
            all.push((marked, behaviour));
        }
        Ok(Self { structure, date, all, names, firsts })
    }

    pub fn new(context: &Context, structure: Structure, date: Option<f64>) -> Result<Self> {
        Self::with(structure, date, |marked, part| Behaviour::new(context, marked, part, date))
    }

    /// For the long run, if all events have closed forms.
    pub fn independent(structure: Structure) -> Option<Self> {
        let behaviour = |marked: &Marked, part: &Part| {
            Independent::new(marked, &part.outputs, None).map(Behaviour::Independent)
        };
        Self::with(structure, None, |marked, part| {
            behaviour(marked, part).ok_or_else(|| Error::model("a part is not static"))
        })
        .ok()
    }

    /// The model as a static tree, if all its events are independent.
    pub fn as_static(&self) -> Result<Option<StaticTree>> {
        let (mut circuit, mut given, mut names, mut all) =
            (Circuit::default(), Vec::new(), Vec::new(), Vec::new());
        for ((marked, behaviour), inputs) in self.all.iter().zip(&self.structure.inputs) {
            let Behaviour::Independent(Independent { events, outputs }) = behaviour else { return Ok(None) };
            let variables = Vec::from_iter((0..events.len()).map(|it| circuit.variable(names.len() + it)));
            names.extend(events.iter().map(|event| marked.names[event.0].clone()));
            all.extend(events.iter().map(|event| (event.1, event.2)));
            for (place, &input) in inputs.iter().enumerate() {
                let values = BTreeSet::from_iter(outputs.iter().map(|it| it[place]));
                let mut cases: Vec<_> = (values.into_iter())
                    .map(|value| {
                        (
                            value,
                            of_table(
                                &mut circuit,
                                &variables,
                                &Vec::from_iter(outputs.iter().map(|it| it[place] == value)),
                            ),
                        )
                    })
                    .collect();
                if let [first, second] = &mut cases[..] {
                    first.1 = !second.1;
                }
                given.push((input, Cases::total(cases)));
            }
        }
        let Structure { top, down, language, .. } = &self.structure;
        let equations = Equations::new(top, down, circuit, given).ok_or_else(too_many_gates)?;
        let is_given = *language == guardsim_lang::load::Language::Galileo;
        let (probabilities, laws) = all.into_iter().unzip();
        Ok(Some(StaticTree { equations, names, probabilities, laws, is_given }))
    }

    /// The equations over groups of parts, and each outcome as the values of its group's variables. An outcome has
    /// the outputs of the parts of its group, and then Booleans that the equations do not read, which come first here.
    fn encode(&self, groups: &[(Vec<usize>, &[Vec<Word>])]) -> Result<(Equations, Vec<Vec<Vec<bool>>>)> {
        let (mut circuit, mut given, mut encoded, mut count) =
            (Circuit::default(), Vec::new(), Vec::new(), 0);
        for (parts, outcomes) in groups {
            let inputs = Vec::from_iter(parts.iter().flat_map(|&part| &self.structure.inputs[part]));
            let mut rows: Vec<Vec<_>> =
                outcomes.iter().map(|it| it[inputs.len()..].iter().map(|&it| it != 0).collect()).collect();
            for (place, &&input) in inputs.iter().enumerate() {
                let values = Vec::from_iter(BTreeSet::from_iter(outcomes.iter().map(|it| it[place])));
                let bits = Vec::from_iter(
                    (0..values.len().next_power_of_two().ilog2() as usize)
                        .map(|bit| circuit.variable(count + rows[0].len() + bit)),
                );
                let mut is = |code: usize| {
                    circuit.and(bits.iter().enumerate().map(|(bit, it)| it.negated_if(code >> bit & 1 == 0)))
                };
                let mut cases: Vec<_> =
                    values.iter().enumerate().map(|(code, &value)| (value, is(code))).collect();
                cases[0].1 = !circuit.or(cases[1..].iter().map(|case| case.1));
                given.push((input, Cases::total(cases)));
                for (row, outcome) in rows.iter_mut().zip(*outcomes) {
                    let code = values.partition_point(|&value| value < outcome[place]);
                    row.extend((0..bits.len()).map(|bit| code >> bit & 1 == 1));
                }
            }
            count += rows[0].len();
            encoded.push(rows);
        }
        Ok((
            Equations::new(&self.structure.top, &self.structure.down, circuit, given)
                .ok_or_else(too_many_gates)?,
            encoded,
        ))
    }

    /// That some of the events which have occurred can bring the model down, in some order.
    pub fn cut_set_equations(&self, limits: Limits) -> Result<(Circuit, Literal)> {
        let (outcomes, sets): (Vec<Vec<_>>, Vec<Vec<_>>) =
            self.all.iter().map(|it| it.1.classes().into_iter().unzip()).unzip();
        let (equations, encoded) = self
            .encode(&Vec::from_iter(outcomes.iter().enumerate().map(|(part, it)| (vec![part], &it[..]))))?;
        let multiway =
            |root| Joint::new(&equations.circuit, root, &encoded, limits).and_then(|mut it| it.multiway());
        let mut circuit = Circuit::default();
        let mut reaches = |first: usize, sets: &Vec<Set>| {
            let all = |set: &Set| {
                let events = Vec::from_iter(set.iter().map(|event| circuit.variable(first + event)));
                circuit.and(events)
            };
            let each = Vec::from_iter(sets.iter().map(all));
            circuit.or(each)
        };
        let reached: Vec<Vec<_>> = sets
            .iter()
            .zip(&self.firsts)
            .map(|(own, &first)| own.iter().map(|it| reaches(first, it)).collect())
            .collect();
        let mut function = |root| {
            let test = |part: usize, branches: &[u32], values: &[Literal]| {
                let ways = Vec::from_iter(
                    branches
                        .iter()
                        .zip(&reached[part])
                        .map(|(&it, &reached)| circuit.and([reached, values[it as usize]])),
                );
                circuit.or(ways)
            };
            Ok::<_, Error>(
                multiway(root).ok_or_else(|| too_large(limits))?.fold([Literal::FALSE, Literal::TRUE], test),
            )
        };
        if equations.undefined != Literal::FALSE && function(equations.undefined)? != Literal::FALSE {
            return Err(undefined());
        }
        let root = function(equations.root)?;
        Ok((circuit, root))
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Cut sets of a greater order may be missing.
    pub fn complete_to(&self) -> Option<usize> {
        self.all
            .iter()
            .filter_map(|it| if let Behaviour::Explored(found) = &it.1 { found.complete_to } else { None })
            .min()
    }

    /// The parts that are solved, and those that are to be simulated. `events` are those to follow.
    fn groups(
        &self,
        context: &Context,
        events: &[usize],
        seed: u64,
    ) -> Result<Vec<(Group, Option<Simulated>)>> {
        let (mut groups, mut unsolved) = (Vec::new(), Vec::<Vec<(Group, Part)>>::new());
        // Parts that keep to calendars are in step with one another for ever, so a long run takes them together.
        let mut calendars = Vec::new();
        for (index, ((marked, behaviour), &first)) in self.all.iter().zip(&self.firsts).enumerate() {
            let own = &events[events.partition_point(|&it| it < first)
                ..events.partition_point(|&it| it < first + marked.names.len())];
            let (local, group) = (Vec::from_iter(own.iter().map(|it| it - first)), |distribution| Group {
                parts: vec![index],
                events: own.to_vec(),
                distribution,
            });
            match behaviour {
                Behaviour::Independent(Independent { events, outputs }) => {
                    let outcome = |(mask, outputs): (usize, &Vec<Word>)| {
                        let holds = |event: &usize| {
                            Word::from(
                                events
                                    .iter()
                                    .enumerate()
                                    .any(|(it, own)| own.0 == *event && mask >> it & 1 == 1),
                            )
                        };
                        let chances = events
                            .iter()
                            .enumerate()
                            .map(|(it, own)| if mask >> it & 1 == 1 { own.1 } else { 1.0 - own.1 });
                        (outputs.iter().copied().chain(local.iter().map(holds)).collect(), chances.product())
                    };
                    groups.push((group(Distribution::exact(outputs.iter().enumerate().map(outcome))), None));
                }
                Behaviour::Explored(found) => {
                    let part = track(marked, &self.structure.parts[index].outputs, found, &local);
                    let has_calendar = part
                        .model
                        .transitions
                        .iter()
                        .any(|it| it.delay.law == Law::Dirac && !it.delay.is_immediate());
                    match Distribution::solve(context, &part, self.date)? {
                        Some(distribution) => groups.push((group(distribution), None)),
                        None if has_calendar && self.date.is_none() => {
                            calendars.push((group(Distribution::default()), part))
                        }
                        None => unsolved.push(vec![(group(Distribution::default()), part)]),
                    }
                }
            }
        }
        for (members, number) in
            unsolved.into_iter().chain([calendars]).filter(|it| !it.is_empty()).zip(0u64..)
        {
            let (mut model, mut outputs, mut marks, mut whole) =
                (blank(&members[0].1.model), Vec::new(), Vec::new(), Group::default());
            for (group, part) in members {
                let mut slicer = Slicer::new(&part.model, &mut model, &|_| None);
                part.model.transitions.iter().for_each(|it| slicer.transition(it, |_| true));
                part.model.assertion.iter().for_each(|it| slicer.assignment(it));
                outputs.extend(part.outputs.iter().map(|it| slicer.expr(it)));
                marks.extend(outputs.split_off(outputs.len() - group.events.len()));
                whole.parts.extend(group.parts);
                whole.events.extend(group.events);
            }
            let (part, seed) = (
                Part { model, outputs: [outputs, marks].concat() },
                seed ^ number.wrapping_mul(0x9e37_79b9_7f4a_7c15),
            );
            groups.push((whole, Some(Simulated::new(context, part, self.date, seed)?)));
        }
        Ok(groups)
    }

    fn assumptions(&self, groups: &[Group], findings: &mut Findings) {
        let names = |group: &Group| {
            listed(&Vec::from_iter(group.events.iter().map(|&event| self.names[event].as_str())))
        };
        let is_joined = |part: usize| matches!(self.all[part].1, Behaviour::Explored(_));
        let joined = Vec::from_iter(
            groups.iter().filter(|it| it.events.len() > 1 && it.parts.iter().any(|&it| is_joined(it))),
        );
        findings.is_independent = joined.is_empty();
        findings.assumptions.push(match joined.first() {
            None => "The events are independent in this model.".into(),
            Some(first) => format!(
                "Some events depend on one another, such as {}. A cut set can bring the system down, but leaves out \
                 the order and the timing that this takes. No probability assumes independence: that of a cut set is \
                 of being down with all its events in effect.",
                names(first)
            ),
        });
        let windows = groups.iter().filter_map(|group| group.distribution.window).reduce(f64::min);
        findings.assumptions.extend(windows.map(|window| {
            format!(
                "The long run is a mean over a time of {} or more, after at least as long.",
                significant(window, 2)
            )
        }));
        for group in groups {
            findings.caveats.extend(group.distribution.doubt.map(|doubt| {
                format!(
                    "the part with {} may not have reached its long run, since {doubt}; give --time",
                    names(group)
                )
            }));
        }
    }

    pub fn analyse(&self, context: &Context, request: &Request, limits: Limits) -> Result<Findings> {
        let (circuit, root) = self.cut_set_equations(limits)?;
        let (complete_to, sampling, began) = (self.complete_to(), request.sampling, Instant::now());
        // A set of the next order is minimal if it is found, since all smaller ones are known.
        let max_order = request.max_order.min(complete_to.map_or(usize::MAX, |order| order + 1));
        let solved = Solved::new(&circuit, root, &vec![0.5; self.names.len()], max_order, limits)?;
        let (mut groups, simulated): (Vec<_>, Vec<_>) =
            self.groups(context, &solved.sets.variables(), sampling.seed)?.into_iter().unzip();
        let (most, mut scale) = (
            sampling.max_runs.unwrap_or(if sampling.precision.is_some() {
                DEFAULT_MAX_RUNS
            } else {
                u64::MAX
            }),
            1u64,
        );
        let seconds = sampling.max_seconds.or(sampling.max_runs.is_none().then_some(DEFAULT_MAX_SECONDS));
        let mut findings = loop {
            for (group, simulated) in
                groups.iter_mut().zip(&simulated).filter_map(|(group, it)| Some((group, it.as_ref()?)))
            {
                let runs = sampling.runs.unwrap_or(simulated.default_runs).saturating_mul(scale);
                group.distribution = simulated.run(context, runs.min(most), sampling)?;
            }
            let (equations, encoded) = self.encode(&Vec::from_iter(
                groups.iter().map(|it| (it.parts.clone(), &it.distribution.outcomes[..])),
            ))?;
            let joint = Joint::new(&equations.circuit, equations.root, &encoded, limits);
            let figures = joint
                .and_then(|joint| Figures::new(joint, &groups, &encoded, &self.names, sampling.confidence));
            let is_whole = solved.threshold.is_none() && complete_to.is_none();
            let mut findings = (figures.and_then(|it| {
                it.findings(&solved, is_whole, request, max_order, request.limit.max(CANDIDATES), limits)
            }))
            .ok_or_else(|| too_large(limits))?;
            let Figure { value, low, high } = findings.probability;
            findings.ending = match sampling.precision {
                None if findings.runs > 0 && sampling.runs.is_some_and(|runs| runs > most) => {
                    Ending::CutByRuns
                }
                Some(precision) if high - low > 2.0 * precision * value && findings.runs > 0 => match seconds
                {
                    _ if findings.runs >= most => Ending::OutOfRuns,
                    Some(seconds) if 4.0 * began.elapsed().as_secs_f64() > seconds => Ending::OutOfTime,
                    _ => {
                        scale *= 4;
                        continue;
                    }
                },
                _ => Ending::Complete,
            };
            break findings;
        };
        let found = solved.threshold.map(|it| (-it.log2()) as usize).into_iter().chain(complete_to).min();
        if let Some(order) = found.filter(|&order| order < request.max_order || request.wants_importance) {
            findings.is_complete = false;
            findings.caveats.push(format!(
                "there are too many states to find all cut sets: some of more than {order} events may be missing{}",
                if request.wants_importance { ", and so may their events" } else { "" }
            ));
        }
        if solved.counts.iter().sum::<BigUint>() > request.limit.max(CANDIDATES).into()
            && !request.wants_importance
        {
            findings.caveats.push(format!(
                "the list is chosen among the {} cut sets whose events have the greatest product of probabilities",
                grouped(request.limit.max(CANDIDATES) as u64)
            ));
        }
        if sampling.rare == Rare::On && findings.runs > 0 {
            findings.caveats.push(
                "the parts are simulated plainly, whatever --rare says; `sequences` and `run` use it".into(),
            );
        }
        self.assumptions(&groups, &mut findings);
        Ok(findings)
    }
}
