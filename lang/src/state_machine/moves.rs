//! The configuration of a machine, and what following an edge does to it.
//!
//! Each region is a variable that holds its active vertex, or `inactive`. A choice is such a vertex for
//! no time; junctions and forks are passed within one firing.

use super::chart::*;
use super::label::{Clock, identifier};
use super::values::{Guard, Values};
use crate::assemble::terms::*;
use crate::assemble::{Builder, Checked, Slot};
use crate::gts::{
    BinaryOp, Domain, Expr, Instruction, NaryOp, Number, PROBABILITY_ROUNDING, PROBABILITY_TOLERANCE, Value,
    Weights,
};
use crate::source::{Diagnostic, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// The new active vertex of each region that changes.
type Change = BTreeMap<RegionId, Option<VertexId>>;

/// A way from an edge, through junctions and forks, to where the machine comes to rest.
#[derive(Clone)]
struct Route {
    condition: Expr,
    weight: Expr,
    passed: Vec<VertexId>,
    targets: Vec<VertexId>,
}

/// One way to follow an edge.
#[derive(Clone)]
pub struct Move {
    /// What it needs, beside its sources being active.
    pub condition: Expr,
    /// Among the moves of the same source that are possible.
    pub weight: Expr,
    /// The outermost region that it changes; `None` if it ends the machine.
    pub scope: Option<RegionId>,
    pub action: Instruction,
}

pub struct Machine<'a, 'b> {
    pub chart: &'a Chart,
    pub values: Values<'a, 'b>,
    pub outgoing: Vec<Vec<EdgeId>>,
    incoming: Vec<Vec<EdgeId>>,
    /// The vertices of each region.
    members: Vec<Vec<VertexId>>,
    /// Unique, and as queries see them.
    pub names: Vec<String>,
    slots: Vec<Option<Slot>>,
    symbols: Vec<Expr>,
    terminated: Option<Slot>,
    /// For each state with a timer, a flag that is set for an instant when one firing leaves the state and enters it
    /// again.
    pub reentered: BTreeMap<VertexId, Slot>,
    /// The condition and the weight of each edge.
    pub shares: Vec<(Expr, Expr)>,
    /// Regions that have been entered though they have no initial node.
    unstarted: FxHashSet<RegionId>,
    /// The states that a timer runs in.
    timed: FxHashSet<VertexId>,
}

fn symbol(builder: &mut Builder, name: &str) -> Expr {
    let name = builder.fresh(name);
    builder.model.symbols.push(name);
    Expr::constant(Value::Symbol(builder.model.symbols.len() - 1), Span::default())
}

impl<'a, 'b> Machine<'a, 'b> {
    pub fn new(values: Values<'a, 'b>, chart: &'a Chart) -> Checked<Self> {
        let ([outgoing, incoming], mut members) = (chart.adjacency(), vec![Vec::new(); chart.owners.len()]);
        (1..chart.vertices.len()).for_each(|vertex| members[chart.region(vertex)].push(vertex));
        let (names, symbols, reentered, unstarted, timed) = Default::default();
        let (slots, shares) =
            (vec![None; members.len()], vec![(Expr::boolean(true), Expr::real(1.0)); chart.edges.len()]);
        let terminated = None;
        let mut this = Self {
            chart,
            values,
            outgoing,
            incoming,
            members,
            names,
            slots,
            symbols,
            terminated,
            reentered,
            shares,
            unstarted,
            timed,
        };
        this.find_timers();
        this.name_vertices();
        this.declare()?;
        Ok(this)
    }

    fn is_shown(&self, vertex: VertexId) -> bool {
        matches!(self.chart.kind(vertex), Kind::State | Kind::Final)
            && !self.chart.vertices[vertex].is_implied
    }

    /// The state around it that has a name in the diagram.
    fn shown_parent(&self, vertex: VertexId) -> Option<VertexId> {
        self.chart.outwards(vertex).skip(1).find(|&outer| self.is_shown(outer))
    }

    /// A name that several states have is put after that of the state around it.
    fn name_vertices(&mut self) {
        let (chart, mut uses) = (self.chart, FxHashMap::<_, usize>::default());
        let mut order: Vec<_> = (0..chart.vertices.len()).collect();
        order
            .iter()
            .filter(|&&it| self.is_shown(it))
            .for_each(|&it| *uses.entry(chart.name(it)).or_default() += 1);
        order.sort_by_cached_key(|&vertex| (!self.is_shown(vertex), chart.outwards(vertex).count()));
        self.names = vec![String::new(); order.len()];
        for vertex in order {
            let (name, is_unnamed) = (chart.name(vertex), chart.vertices[vertex].name.is_empty());
            let name = match self.shown_parent(vertex).filter(|_| is_unnamed || uses.get(name) > Some(&1)) {
                Some(parent) => format!("{}.{name}", self.names[parent]),
                None => name.into(),
            };
            self.names[vertex] = if self.is_shown(vertex) { self.values.builder.fresh(&name) } else { name };
        }
    }

    /// Whether the machine stops at this vertex for no time, to decide where to go.
    pub fn is_transient(&self, vertex: VertexId) -> bool {
        match self.chart.kind(vertex) {
            Kind::Initial => self.plain_start(vertex).is_none(),
            kind => kind == Kind::Choice,
        }
    }

    /// The target of an initial node, if nothing has to be decided to get there.
    fn plain_start(&self, initial: VertexId) -> Option<VertexId> {
        let (chart, &[edge]) = (self.chart, &self.outgoing[initial][..]) else { return None };
        let Edge { target, label, .. } = &chart.edges[edge];
        let is_inside = chart.lift(*target, chart.region(initial)).is_some();
        (label.is_empty()
            && is_inside
            && matches!(chart.kind(*target), Kind::State | Kind::Final | Kind::Choice))
        .then_some(*target)
    }

    fn declare(&mut self) -> Checked<()> {
        let (chart, mut start) = (self.chart, Change::new());
        if chart.vertices[ROOT].regions.is_empty() {
            return Err(Diagnostic::error("this diagram has no state").at(&chart.vertices[ROOT].span));
        }
        self.enter_regions(vec![ROOT], &mut start)?;
        let inactive = symbol(self.values.builder, "inactive");
        self.symbols = vec![inactive.clone(); chart.vertices.len()];
        for (owner, Vertex { regions, span, .. }) in chart.vertices.iter().enumerate() {
            for (&region, index) in regions.iter().zip(1..) {
                let mut symbols = vec![0];
                for &vertex in &self.members[region] {
                    if matches!(chart.kind(vertex), Kind::State | Kind::Final) || self.is_transient(vertex) {
                        symbols.push(self.values.builder.model.symbols.len());
                        self.symbols[vertex] =
                            symbol(self.values.builder, &format!("in_{}", identifier(&self.names[vertex])));
                    }
                }
                let prefix = if owner == ROOT { String::new() } else { format!("{}.", self.names[owner]) };
                let builder = &mut *self.values.builder;
                let name = builder.fresh(&format!("{prefix}region{index}"));
                let initial =
                    start.get(&region).copied().flatten().map_or(&inactive, |vertex| &self.symbols[vertex]);
                let slot = builder.state(name, initial, None, span);
                builder.model.variables[slot.id].domain = Some(builder.model.domains.len());
                let name = builder.fresh(&format!("Region{}", builder.model.domains.len() + 1));
                builder.model.domains.push(Domain { name, symbols });
                self.slots[region] = Some(slot);
            }
        }
        for (vertex, Vertex { kind, span, .. }) in chart.vertices.iter().enumerate() {
            if self.is_shown(vertex) {
                let (is_active, name) = (self.is_active(vertex), &self.names[vertex]);
                let qualified = self
                    .shown_parent(vertex)
                    .map(|parent| format!("{}.{}", chart.name(parent), chart.name(vertex)));
                let mut spellings: Vec<_> =
                    [name.clone(), chart.name(vertex).into()].into_iter().chain(qualified).collect();
                spellings.sort_unstable();
                spellings.dedup();
                for spelling in spellings {
                    self.values
                        .states
                        .entry(spelling)
                        .and_modify(|it| *it = None)
                        .or_insert(Some(is_active.clone()));
                }
                self.values.builder.observe(name.clone(), is_active, span);
            } else if *kind == Kind::Terminate && self.terminated.is_none() {
                let flag = self.values.builder.flag("machine.ended", span);
                let name = self.values.builder.fresh("terminated");
                self.values.builder.observe(name, flag.value.clone(), span);
                self.terminated = Some(flag);
            }
        }
        Ok(())
    }

    fn slot(&self, region: RegionId) -> &Slot {
        self.slots[region].as_ref().expect("a region that has a vertex has a variable")
    }

    pub fn is_active(&self, vertex: VertexId) -> Expr {
        compare(&self.slot(self.chart.region(vertex)).value, BinaryOp::Equal, &self.symbols[vertex])
    }

    /// Whether each of its regions is in a final state.
    pub fn is_complete(&self, state: VertexId) -> Expr {
        let is_final = |vertex: &&VertexId| self.chart.kind(**vertex) == Kind::Final;
        let is_done = |&region: &RegionId| {
            any(self.members[region].iter().filter(is_final).map(|&it| self.is_active(it)))
        };
        all(self.chart.vertices[state].regions.iter().map(is_done))
    }

    /// The states that an edge leaves: its source, or those of its join.
    pub fn sources(&self, edge: EdgeId) -> Vec<VertexId> {
        let source = self.chart.edges[edge].source;
        match self.chart.kind(source) {
            Kind::Join => self.incoming[source].iter().map(|&edge| self.chart.edges[edge].source).collect(),
            _ => vec![source],
        }
    }

    fn find_timers(&mut self) {
        for (id, edge) in self.chart.edges.iter().enumerate() {
            if matches!(edge.label.timing, Some((Clock::After | Clock::Delay, _))) {
                self.timed.extend(self.sources(id));
            }
        }
    }

    /// Gives a condition and a weight to edges that are alternatives to one another. Among the branches of
    /// a pseudostate, one with no guard is the `else`.
    pub fn share(&mut self, edges: &[(EdgeId, Guard)]) -> Checked<()> {
        let first = &self.chart.edges[edges[0].0];
        let is_branch = !matches!(self.chart.kind(first.source), Kind::State | Kind::Join);
        let probabilities: Vec<_> = edges.iter().filter_map(|(_, guard)| guard.probability.clone()).collect();
        let conditions = any(edges.iter().filter_map(|(_, guard)| guard.condition.clone()));
        let is_open = |guard: &Guard| guard.condition.is_none() && guard.probability.is_none();
        let open = edges.iter().filter(|(_, guard)| is_open(guard)).count();
        self.values.builder.spend(open * (conditions.size() as usize + probabilities.len()), &first.span)?;
        let total = sum(probabilities.clone());
        let rest = Expr::nary(NaryOp::Max, vec![complement(&total), Expr::real(0.0)], first.span.clone());
        for (edge, guard) in edges {
            let is_else = guard.is_else || is_branch && is_open(guard);
            let condition = guard
                .condition
                .clone()
                .unwrap_or_else(|| if is_else { not(&conditions) } else { Expr::boolean(true) });
            self.shares[*edge] = match (probabilities.is_empty(), &guard.probability) {
                (true, _) => (condition, Expr::real(1.0)),
                (false, weight) => {
                    let weight = weight.as_ref().unwrap_or(&rest);
                    (all([condition, compare(weight, BinaryOp::Greater, &Expr::real(0.0))]), weight.clone())
                }
            };
        }
        if !self.values.is_complete() {
            return Ok(());
        }
        let name = self.chart.name(first.source);
        let faulty =
            |what: String| Err(Diagnostic::error(format!("the branches of `{name}` {what}")).at(&first.span));
        if probabilities.is_empty() {
            let is_sure = |(edge, _): &&(EdgeId, Guard)| {
                self.chart.edges[*edge].reach != Reach::Internal
                    && self.shares[*edge].0.constant_value() == Some(Value::Boolean(true))
            };
            if first.label.timing.is_none() && edges.iter().filter(is_sure).count() > 1 {
                let warning = Diagnostic::warning(format!(
                    "several transitions can leave `{name}` at once, so each is equally likely"
                ));
                self.values
                    .builder
                    .warn(warning.at(&first.span).help("give them guards, or probabilities as in `[0.9]`"));
            }
            return Ok(());
        }
        let total = number(&total);
        if edges.iter().any(|(_, guard)| guard.condition.is_some()) {
            faulty("mix guards and probabilities".into())
                .map_err(|error| error.help("use one choice after another"))
        } else if open > 1 {
            faulty("have probabilities, so only one may be left without".into())
        } else if total > 1.0 + PROBABILITY_ROUNDING && open > 0
            || (total - 1.0).abs() > PROBABILITY_TOLERANCE && open == 0
        {
            faulty(format!(
                "have probabilities that sum to {}, not to 1",
                Number((total * 1e12).round() / 1e12)
            ))
        } else {
            if open == 0 && (total - 1.0).abs() > PROBABILITY_ROUNDING {
                self.values.builder.warn(Weights::rescaled(total, &first.span));
            }
            Ok(())
        }
    }

    fn routes(&mut self, vertex: VertexId, depth: usize) -> Checked<Vec<Route>> {
        let (kind, span) = (self.chart.kind(vertex), &self.chart.vertices[vertex].span);
        let here = |passed, targets| Route {
            condition: Expr::boolean(true),
            weight: Expr::real(1.0),
            passed,
            targets,
        };
        if !matches!(kind, Kind::Junction | Kind::Fork | Kind::Initial) {
            return Ok(vec![here(Vec::new(), vec![vertex])]);
        }
        if depth > MAX_NESTING {
            let error = Diagnostic::error(format!(
                "junctions and forks form a loop, or a row of more than {MAX_NESTING}"
            ));
            return Err(error.at(span).help("put a state or a choice among them"));
        }
        let edges = self.outgoing[vertex].clone();
        let possible = |&edge: &EdgeId| {
            if_else(self.shares[edge].0.clone(), self.shares[edge].1.clone(), Expr::real(0.0))
        };
        let total = sum(edges.iter().map(possible));
        let mut routes = if kind == Kind::Fork { vec![here(vec![vertex], Vec::new())] } else { Vec::new() };
        for &edge in &edges {
            let (condition, mut weight) = self.shares[edge].clone();
            if edges.len() > 1 {
                weight = compare(&weight, BinaryOp::Divide, &total);
            }
            let firsts = match kind {
                Kind::Fork => std::mem::take(&mut routes),
                _ => vec![Route { condition, weight, ..here(vec![vertex], Vec::new()) }],
            };
            for rest in self.routes(self.chart.edges[edge].target, depth + 1)? {
                for first in &firsts {
                    let route = Route {
                        condition: all([first.condition.clone(), rest.condition.clone()]),
                        weight: product([first.weight.clone(), rest.weight.clone()]),
                        passed: [&first.passed[..], &rest.passed].concat(),
                        targets: [&first.targets[..], &rest.targets].concat(),
                    };
                    self.values.builder.spend(
                        route.weight.size() as usize + route.passed.len() + route.targets.len(),
                        span,
                    )?;
                    routes.push(route);
                }
            }
        }
        Ok(routes)
    }

    /// Makes `target` and the states around it active, up to `scope`, and returns those that were not.
    fn enter(
        &self,
        target: VertexId,
        scope: RegionId,
        change: &mut Change,
        span: &Span,
    ) -> Checked<Vec<VertexId>> {
        let mut entered = Vec::new();
        for vertex in self.chart.outwards(target) {
            match change.insert(self.chart.region(vertex), Some(vertex)).flatten() {
                Some(other) if other != vertex => {
                    let (a, b) = (&self.names[other], &self.names[vertex]);
                    return Err(Diagnostic::error(format!(
                        "this leads to both `{a}` and `{b}`, which are in one region"
                    ))
                    .at(span));
                }
                Some(_) => break,
                None => entered.push(vertex),
            }
            if self.chart.region(vertex) == scope {
                break;
            }
        }
        Ok(entered)
    }

    /// Starts each region of these states that has no active vertex yet.
    fn enter_regions(&mut self, mut states: Vec<VertexId>, change: &mut Change) -> Checked<()> {
        let chart = self.chart;
        while let Some(state) = states.pop() {
            let Vertex { regions, span, .. } = &chart.vertices[state];
            for &region in regions {
                if change.get(&region).is_some_and(Option::is_some) {
                    continue;
                }
                let members = &self.members[region];
                self.values.builder.spend(1 + members.len() / 64, span)?;
                let initial = members.iter().find(|&&vertex| chart.kind(vertex) == Kind::Initial);
                let mut plain = members.iter().copied().filter(|&vertex| chart.kind(vertex) == Kind::State);
                let only = plain.next().filter(|_| state == ROOT && plain.next().is_none());
                match initial.map(|&initial| self.plain_start(initial).unwrap_or(initial)).or(only) {
                    Some(target) => states.extend(self.enter(target, region, change, span)?),
                    None if state == ROOT => {
                        let error = Diagnostic::error("the machine has no initial state")
                            .at(&chart.vertices[members[0]].span);
                        return Err(error.help("mark the one that it starts in, as in `[*] --> Working`"));
                    }
                    None if self.unstarted.insert(region) => {
                        let name = &self.names[state];
                        let message = format!(
                            "`{name}` is entered, but a region of it has no initial node, and stays empty"
                        );
                        self.values.builder.warn(Diagnostic::warning(message).at(span));
                    }
                    None => {}
                }
            }
        }
        Ok(())
    }

    /// Empties these regions and all inside them.
    fn leave(&mut self, mut regions: Vec<RegionId>, change: &mut Change, span: &Span) -> Checked<()> {
        while let Some(region) = regions.pop() {
            self.values.builder.spend(1 + self.members[region].len() / 64, span)?;
            change.insert(region, None);
            regions
                .extend(self.members[region].iter().flat_map(|&vertex| &self.chart.vertices[vertex].regions));
        }
        Ok(())
    }

    /// The region that a route changes, and the regions that it leaves.
    fn scope(&self, edge: &Edge, sources: &[VertexId], route: &Route) -> Checked<(RegionId, Vec<RegionId>)> {
        let chart = self.chart;
        let ahead = [&route.passed[..], &route.targets].concat();
        let inside = chart.common_region(&ahead).filter(|_| edge.reach == Reach::Local).and_then(|_| {
            let mut regions = chart.vertices[edge.source].regions.iter().copied();
            regions.find(|&region| ahead.iter().all(|&vertex| chart.lift(vertex, region).is_some()))
        });
        if let Some(region) = inside {
            return Ok((region, vec![region]));
        }
        let touched = [sources, &[edge.source], &ahead].concat();
        let scope = chart.common_region(&touched).filter(|&region| {
            let around = chart.lift(touched[0], region);
            touched.iter().any(|&vertex| chart.lift(vertex, region) != around || Some(vertex) == around)
        });
        let scope = scope.ok_or_else(|| {
            Diagnostic::error("a transition cannot go from one concurrent region to another")
                .at(&edge.span)
                .help("let both regions take the same trigger, or test the other's state in a guard")
        })?;
        Ok((
            scope,
            chart.lift(sources[0], scope).map_or(Vec::new(), |state| chart.vertices[state].regions.clone()),
        ))
    }

    pub fn moves(&mut self, id: EdgeId) -> Checked<Vec<Move>> {
        let (chart, sources, mut moves) = (self.chart, self.sources(id), Vec::new());
        let edge = &chart.edges[id];
        for route in self.routes(edge.target, 0)? {
            let (mut change, mut actions, mut scope) = (Change::new(), Vec::new(), None);
            if route.targets.iter().any(|&target| chart.kind(target) == Kind::Terminate) {
                self.leave(chart.vertices[ROOT].regions.clone(), &mut change, &edge.span)?;
                actions.extend(self.terminated.iter().map(|flag| flag.set(true)));
            } else {
                let (region, left) = self.scope(edge, &sources, &route)?;
                let may_stay = left == [region]
                    || chart.lift(sources[0], region) == chart.lift(route.targets[0], region);
                self.leave(left, &mut change, &edge.span)?;
                let entered =
                    route.targets.iter().map(|&target| self.enter(target, region, &mut change, &edge.span));
                let entered = entered.collect::<Checked<Vec<_>>>()?.concat();
                self.enter_regions(entered, &mut change)?;
                for &state in change.values().flatten().filter(|_| may_stay) {
                    if self.timed.contains(&state) {
                        let add = || {
                            self.values.builder.flag(&format!("{}.reentered", self.names[state]), &edge.span)
                        };
                        actions.push(self.reentered.entry(state).or_insert_with(add).set(true));
                    }
                }
                scope = Some(region);
            }
            actions.extend(change.into_iter().map(|(region, vertex)| {
                self.slot(region).assign(self.symbols[vertex.unwrap_or(ROOT)].clone())
            }));
            let (condition, weight) = self.shares[id].clone();
            let (condition, weight) =
                (all([condition, route.condition]).within_limits()?, product([weight, route.weight]));
            moves.push(Move { condition, weight, scope, action: Instruction::Block(actions) });
        }
        Ok(moves)
    }
}
