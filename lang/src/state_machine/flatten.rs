//! The transitions of the flat model. Each is a *firing*: the edges that one clock sets off together.

use super::chart::*;
use super::label::{Clock, identifier};
use super::moves::{Machine, Move};
use super::values::{Guard, Values};
use crate::assemble::terms::*;
use crate::assemble::{Builder, Checked, Slot};
use crate::gts::{Delay, Expr, Instruction, Type};
use crate::source::Diagnostic;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hash;

/// A clock and its text without blanks: what tells whether two edges have the same timing.
type Timing = Option<(Clock, String)>;

struct Firing {
    /// The edges that carry the rate or the delay come first.
    edges: Vec<EdgeId>,
    /// Whether its rate is the only one of its trigger. Then `--set TRIGGER=...` replaces it, and it is also
    /// the rate of the edges that have none. Otherwise those fire only along with one that has it.
    is_only_rate: bool,
}

struct Flattener<'a, 'b> {
    machine: Machine<'a, 'b>,
    chart: &'a Chart,
    guards: Vec<Guard>,
    moves: Vec<Vec<Move>>,
    /// For each edge, whether one with the same trigger can fire from a state inside its source.
    is_overruled: Vec<Expr>,
    /// Whether some region is at a choice. Completion waits until none is.
    is_deciding: Expr,
    /// Timers that went off while their guard was false, each with whether its state has been left.
    dropped: Vec<(Slot, Expr)>,
    /// How often each name of a firing has been used.
    names: FxHashMap<String, usize>,
}

/// `unit` is the model's unit of time, in seconds.
pub fn flatten(builder: &mut Builder, chart: &Chart, unit: f64) -> Checked<()> {
    let machine = Machine::new(Values::new(builder, chart, unit)?, chart)?;
    let (guards, moves, dropped, names) = Default::default();
    let (is_overruled, is_deciding) = (vec![Expr::boolean(false); chart.edges.len()], Expr::boolean(false));
    let mut flattener =
        Flattener { machine, chart, guards, moves, is_overruled, is_deciding, dropped, names };
    flattener.run()?;
    flattener.machine.values.check_complete()
}

/// The items with the same key together, in the order of their first.
fn grouped<T, K: Eq + Hash>(items: impl IntoIterator<Item = T>, key: impl Fn(&T) -> K) -> Vec<Vec<T>> {
    let (mut positions, mut groups) = (FxHashMap::default(), Vec::<Vec<T>>::new());
    for item in items {
        let index = *positions.entry(key(&item)).or_insert(groups.len());
        groups.resize_with(groups.len().max(index + 1), Vec::new);
        groups[index].push(item);
    }
    groups
}

impl<'a> Flattener<'a, '_> {
    fn edge(&self, id: EdgeId) -> &'a Edge {
        &self.chart.edges[id]
    }

    fn trigger(&self, id: EdgeId) -> Option<&'a str> {
        self.edge(id).label.trigger.as_ref().map(|trigger| trigger.text.as_str())
    }

    fn timing(&self, id: EdgeId) -> Timing {
        self.edge(id).label.timing.as_ref().map(|(clock, text)| (*clock, text.text.replace(' ', "")))
    }

    fn has_chances(&self, edges: &[EdgeId]) -> bool {
        edges.iter().any(|&edge| self.guards[edge].probability.is_some())
    }

    fn run(&mut self) -> Checked<()> {
        let chart = self.chart;
        self.machine.values.declare(chart)?;
        self.guards =
            chart.edges.iter().map(|edge| self.machine.values.guard(&edge.label)).collect::<Checked<_>>()?;
        let edges = || (0..chart.edges.len()).filter(|&id| chart.kind(chart.edges[id].target) != Kind::Join);
        self.share(edges().filter(|&id| chart.kind(chart.edges[id].source) != Kind::Fork))?;

        let starts = |id: &EdgeId| {
            let source = self.edge(*id).source;
            match chart.kind(source) {
                Kind::Join => !self.machine.sources(*id).is_empty(),
                kind => kind == Kind::State || self.machine.is_transient(source),
            }
        };
        let starting: Vec<_> = edges().filter(starts).collect();
        self.moves = vec![Vec::new(); chart.edges.len()];
        for &edge in starting.iter().filter(|&&edge| chart.edges[edge].reach != Reach::Internal) {
            self.moves[edge] = self.machine.moves(edge)?;
        }
        let (span, vertices) = (&chart.vertices[ROOT].span, 0..chart.vertices.len());
        let is_deciding =
            any(vertices.filter(|&it| self.machine.is_transient(it)).map(|it| self.machine.is_active(it)));
        self.is_deciding = self.machine.values.builder.shared("deciding", is_deciding, span);

        for edges in grouped(starting, |&edge| self.trigger(edge)) {
            let firings = if self.trigger(edges[0]).is_some() {
                self.of_trigger(edges)?
            } else {
                self.untriggered(edges)
            };
            firings.iter().try_for_each(|firing| self.fire(firing))?;
        }
        self.restart_timers();
        Ok(())
    }

    /// Clears the marks of states that were entered again, and of timers whose state was left.
    fn restart_timers(&mut self) {
        let marks = self.machine.reentered.values().map(|flag| flag.value.clone());
        let is_due = any(marks
            .chain(self.dropped.iter().map(|(rang, is_left)| all([rang.value.clone(), is_left.clone()]))));
        if literal(&is_due).is_none() {
            let span = &self.chart.vertices[ROOT].span;
            // Nothing else may fire first: the state could be back before its timer was seen to be left.
            let is_due = self.machine.values.builder.shared("restarting", is_due, span);
            for transition in
                self.machine.values.builder.model.transitions.iter_mut().filter(|it| it.delay.is_immediate())
            {
                transition.guard = all([transition.guard.clone(), not(&is_due)]);
            }
            let cleared = self.machine.reentered.values().map(|flag| flag.set(false));
            let rearmed = self.dropped.iter().map(|(rang, is_left)| when(is_left.clone(), rang.set(false)));
            let action = Instruction::Block(cleared.chain(rearmed).collect());
            self.machine.values.builder.transition(
                "restart_timers",
                is_due,
                Delay::immediate(),
                action,
                span,
            );
        }
    }

    /// Edges are alternatives if they have the same source and trigger. Probabilities are shared only
    /// among those that also have the same timing.
    fn share(&mut self, edges: impl Iterator<Item = EdgeId>) -> Checked<()> {
        let key = |&id: &EdgeId| (self.edge(id).source, self.trigger(id), self.edge(id).label.waits());
        for siblings in grouped(edges, key) {
            let by_timing = grouped(siblings, |&edge| self.timing(edge));
            let (mut sets, others): (Vec<_>, Vec<_>) =
                by_timing.into_iter().partition(|set| self.has_chances(set));
            sets.extend(Some(others.concat()).filter(|set| !set.is_empty()));
            for set in sets {
                self.machine.share(
                    &set.into_iter().map(|edge| (edge, self.guards[edge].clone())).collect::<Vec<_>>(),
                )?;
            }
        }
        Ok(())
    }

    /// Edges of one timing that race: each has a clock of its own, unless it shares out a probability.
    fn racing(&self, edges: Vec<EdgeId>) -> Vec<Vec<EdgeId>> {
        let sets = grouped(edges, |&edge| self.edge(edge).source).into_iter();
        sets.flat_map(|set| {
            if self.has_chances(&set) { vec![set] } else { set.into_iter().map(|it| vec![it]).collect() }
        })
        .collect()
    }

    fn untriggered(&self, mut edges: Vec<EdgeId>) -> Vec<Firing> {
        edges.retain(|&edge| self.edge(edge).reach != Reach::Internal);
        let split = |edges: Vec<EdgeId>| match self.timing(edges[0]) {
            Some((Clock::At, _)) => vec![edges],
            Some((Clock::Rate | Clock::Delay, _)) => self.racing(edges),
            _ => grouped(edges, |&edge| self.edge(edge).source),
        };
        let sets = grouped(edges, |&edge| self.timing(edge)).into_iter().flat_map(split);
        sets.map(|edges| Firing { edges, is_only_rate: true }).collect()
    }

    /// A trigger is one firing for all its edges, so that concurrent regions take it together. An edge with
    /// no rate follows a concurrent one that has. Edges that are never active together may differ in rate.
    fn of_trigger(&mut self, mut edges: Vec<EdgeId>) -> Checked<Vec<Firing>> {
        let chart = self.chart;
        self.overrule(&edges)?;
        // A rate may be given to a trigger that only internal edges take, though it changes nothing.
        let trigger = self.trigger(edges[0]);
        self.machine.values.builder.setting(trigger.as_slice())?;
        edges.retain(|&edge| chart.edges[edge].reach != Reach::Internal);
        let (rated, unrated): (Vec<_>, Vec<_>) =
            edges.into_iter().partition(|&edge| self.timing(edge).is_some());
        let mut sets = grouped(rated, |&edge| self.timing(edge));
        // For each state: in which of its regions each set has an edge.
        let mut places = FxHashMap::<VertexId, BTreeMap<(RegionId, usize), EdgeId>>::default();
        for (index, &edge) in
            sets.iter().enumerate().flat_map(|(index, set)| set.iter().map(move |edge| (index, edge)))
        {
            for step in
                self.machine.sources(edge).into_iter().take(1).flat_map(|source| chart.outwards(source))
            {
                places.entry(chart.parent(step)).or_default().insert((chart.region(step), index), edge);
            }
        }
        let mut beside = |edge: EdgeId| {
            let mut found = BTreeMap::new();
            for step in chart
                .outwards(self.machine.sources(edge)[0])
                .filter(|&it| chart.vertices[chart.parent(it)].regions.len() > 1)
            {
                let Some(place) = places.get(&chart.parent(step)) else { continue };
                self.machine.values.builder.spend(place.len() / 16, &chart.edges[edge].span)?;
                found.extend(
                    place
                        .iter()
                        .filter(|(key, _)| key.0 != chart.region(step))
                        .map(|(key, &other)| (key.1, other)),
                );
            }
            Ok::<_, Diagnostic>(found)
        };
        for (index, set) in sets.iter().enumerate().filter(|_| sets.len() > 1) {
            for &edge in set {
                if let Some((_, other)) = beside(edge)?.into_iter().find(|&(other, _)| other != index) {
                    return Err(Diagnostic::error(
                        "one trigger has two different rates in concurrent regions",
                    )
                    .at(&chart.edges[other].span)
                    .label(&chart.edges[edge].span, "the other")
                    .note("a trigger fires in all regions at once")
                    .help("give independent events different names"));
                }
            }
        }
        let mut plain = Vec::new();
        for edge in unrated {
            let leaders = beside(edge)?;
            plain.extend(leaders.is_empty().then_some(edge));
            leaders.into_keys().for_each(|index| sets[index].push(edge));
        }
        let is_only_rate = sets.len() == 1 && plain.is_empty();
        let is_shared =
            |set: &[EdgeId]| chart.any_concurrent(set.iter().map(|&edge| self.machine.sources(edge)[0]));
        let sets =
            sets.into_iter().flat_map(|set| if is_shared(&set) { vec![set] } else { self.racing(set) });
        let sets = sets.chain((!plain.is_empty()).then_some(plain));
        Ok(sets.map(|edges| Firing { edges, is_only_rate }).collect())
    }

    /// Of the edges of one trigger, those from inner states go first.
    fn overrule(&mut self, edges: &[EdgeId]) -> Checked<()> {
        let mut inner = FxHashMap::<VertexId, Vec<Expr>>::default();
        for &edge in edges {
            let can_fire = self.is_enabled(edge);
            let around =
                self.machine.sources(edge).into_iter().flat_map(|source| self.chart.outwards(source).skip(1));
            around
                .collect::<BTreeSet<_>>()
                .into_iter()
                .for_each(|state| inner.entry(state).or_default().push(can_fire.clone()));
        }
        for &edge in edges {
            let sources = self.machine.sources(edge);
            let is_overruled = any(sources.iter().filter_map(|source| inner.get(source)).flatten().cloned());
            self.machine.values.builder.spend(is_overruled.size() as usize, &self.chart.edges[edge].span)?;
            self.is_overruled[edge] = is_overruled;
        }
        Ok(())
    }

    fn is_enabled(&self, edge: EdgeId) -> Expr {
        let has_way = match self.edge(edge).reach {
            Reach::Internal => self.machine.shares[edge].0.clone(),
            _ => any(self.moves[edge].iter().map(|it| it.condition.clone())),
        };
        all([self.is_ready(edge), has_way])
    }

    /// Whether the sources of an edge are active, and complete if it waits for that.
    fn is_ready(&self, edge: EdgeId) -> Expr {
        let (Edge { source, label, .. }, machine) = (self.edge(edge), &self.machine);
        let awaits_completion = !label.waits() || self.chart.kind(*source) == Kind::Join;
        let is_timer = matches!(label.timing, Some((Clock::After | Clock::Delay, _)));
        let of_source = |source| {
            let is_complete = awaits_completion.then(|| machine.is_complete(source));
            let has_stayed = machine.reentered.get(&source).filter(|_| is_timer).map(|flag| not(&flag.value));
            [machine.is_active(source)].into_iter().chain(is_complete).chain(has_stayed)
        };
        all(machine.sources(edge).into_iter().flat_map(of_source))
    }

    /// Whether any of these edges can be followed, and the action that follows all that can be together.
    /// A move that leaves a composite state goes before those of its other regions.
    fn follow(&mut self, edges: &[EdgeId]) -> Checked<(Expr, Instruction)> {
        let chart = self.chart;
        let mut moves = Vec::new();
        for &edge in edges {
            let (source, is_free) = (self.machine.sources(edge)[0], not(&self.is_overruled[edge]));
            for own in &self.moves[edge] {
                let condition = all([self.is_ready(edge), own.condition.clone(), is_free.clone()]);
                moves.push((source, Move { condition, ..own.clone() }));
            }
        }
        let can_fire = any(moves.iter().map(|(_, it)| it.condition.clone()));
        let (is_shared, span) =
            (chart.any_concurrent(moves.iter().map(|it| it.0)), &chart.edges[edges[0]].span);
        if is_shared {
            moves.sort_by_cached_key(|(_, it)| {
                it.scope.map(|scope| chart.outwards(chart.owners[scope]).count())
            });
            let mut wide: Vec<(VertexId, Option<RegionId>, Expr)> = Vec::new();
            for (source, own) in &mut moves {
                let leaves =
                    |scope: Option<RegionId>| scope.is_none_or(|scope| chart.lift(*source, scope).is_some());
                let rivals = wide.iter().filter(|(other, scope, _)| other != source && leaves(*scope));
                let (condition, is_beaten) = (own.condition.clone(), any(rivals.map(|it| it.2.clone())));
                self.machine.values.builder.spend(wide.len() + is_beaten.size() as usize, span)?;
                own.condition = all([condition.clone(), not(&is_beaten)]);
                if own.scope != Some(chart.region(*source)) {
                    wide.push((*source, own.scope, condition));
                }
            }
        }
        let of_source = |mut moves: Vec<(VertexId, Move)>| {
            let can_move = any(moves.iter().map(|(_, it)| it.condition.clone()));
            let branch = |(_, it): (_, Move)| (if_else(it.condition, it.weight, Expr::real(0.0)), it.action);
            (
                can_move,
                if moves.len() == 1 {
                    moves.remove(0).1.action
                } else {
                    by_weight(moves.into_iter().map(branch), span)
                },
            )
        };
        let mut cases: Vec<_> = grouped(moves, |it| it.0).into_iter().map(of_source).collect();
        let action = match cases.len() {
            1 => cases.remove(0).1,
            _ if is_shared => Instruction::Block(
                cases.into_iter().map(|(can_move, action)| when(can_move, action)).collect(),
            ),
            _ => first_of(cases),
        };
        Ok((can_fire.within_limits()?, action))
    }

    /// The name of a firing: its trigger, or else its source and its target.
    fn name(&mut self, firing: &Firing) -> String {
        let (first, names) = (self.edge(firing.edges[0]), &self.machine.names);
        let ends = || identifier(&format!("{} to {}", names[first.source], names[first.target]));
        let name = match (&first.label.trigger, firing.edges.len()) {
            (Some(trigger), _) => return trigger.text.clone(),
            (None, 1) => ends(),
            (None, _) => identifier(&format!("leave {}", names[first.source])),
        };
        match *self.names.entry(name.clone()).and_modify(|uses| *uses += 1).or_insert(1) {
            1 => name,
            uses => format!("{name}_{uses}"),
        }
    }

    fn fire(&mut self, firing: &Firing) -> Checked<()> {
        let (first, name) = (firing.edges[0], self.name(firing));
        let Edge { source, label, span, .. } = self.edge(first);
        let (mut can_fire, action) = self.follow(&firing.edges)?;
        let rated = firing.edges.iter().take_while(|&&edge| self.edge(edge).label.timing.is_some()).count();
        if !firing.is_only_rate && (1..firing.edges.len()).contains(&rated) {
            let leads = |&edge: &EdgeId| all([self.is_enabled(edge), not(&self.is_overruled[edge])]);
            can_fire = any(firing.edges[..rated].iter().map(leads));
        }
        let (is_ready, is_settled) = (self.is_ready(first), not(&self.is_deciding));
        let is_transient = self.machine.is_transient(*source);
        let values = &mut self.machine.values;
        let (guard, delay, action) = match (&label.timing, &label.trigger) {
            (None, Some(trigger)) => (can_fire, values.rate_of(trigger)?, action),
            (None, None) if is_transient => {
                let message = format!("no guard lets the machine leave `{}`", self.chart.name(*source));
                let stuck = when(Expr::fail(&message, Type::Boolean, span.clone()), Instruction::SKIP);
                (is_ready, Delay::immediate(), Instruction::Cases(vec![(can_fire, action)], Box::new(stuck)))
            }
            (None, None) => {
                if literal(&is_ready) == Some(false) {
                    let warning = Diagnostic::warning(
                        "this transition never fires: it waits for a region that has no final state",
                    );
                    values.builder.warn(warning.at(span).help("give it a trigger, a rate or `when(...)`"));
                }
                (all([can_fire, is_settled]), Delay::immediate(), action)
            }
            (Some((Clock::When, text)), _) => {
                let holds = values.condition(text, Some(Type::Boolean))?;
                (all([can_fire, holds, is_settled]), Delay::immediate(), action)
            }
            (Some((clock, text)), _) => {
                let delay = values.delay(*clock, text, firing.is_only_rate.then_some(&name))?;
                let is_guarded = self.moves[first].iter().all(|it| literal(&it.condition) != Some(true));
                if *clock == Clock::At || *clock == Clock::After && is_guarded {
                    // A timer runs whatever the guard, which is read when it goes off.
                    let rang = values.builder.flag(&format!("{name}.rang"), span);
                    let runs = if *clock == Clock::At { Expr::boolean(true) } else { is_ready };
                    let action = if *clock == Clock::At {
                        Instruction::Block(vec![rang.set(true), when(can_fire, action)])
                    } else {
                        self.dropped.push((rang.clone(), not(&runs)));
                        Instruction::Cases(vec![(can_fire, action)], Box::new(rang.set(true)))
                    };
                    (all([runs, not(&rang.value)]), delay, action)
                } else {
                    (can_fire, delay, action)
                }
            }
        };
        self.machine.values.builder.transition(&name, guard, delay, action, span);
        Ok(())
    }
}
