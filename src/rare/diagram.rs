//! A piece of a payoff as a function of independent modules: a decision diagram with a level for each module, a
//! branch for each way in which the module can look to the piece, and amounts at its leaves.

use super::pieces::{Piece, Scope, Scopes};
use super::surrogate::Surrogate;
use guardsim_lang::gts::{Expr, ExprKind, Type, Value, VariableId, Word};
use rustc_hash::{FxHashMap, FxHashSet};

const MAX_LEVELS: usize = 2_000;
const MAX_BRANCHES: usize = 64;
/// The most steps of building, and the most edges of the result.
const MAX_WORK: usize = 4_000_000;
const MAX_EDGES: usize = 60_000;
/// What each of those costs, in the unit of [`Form::Limited`](super::surrogate::Form::Limited).
const COSTS: [usize; 2] = [10, 500];
/// The level of a leaf.
const LEAF: usize = usize::MAX;

pub struct Level {
    pub chain: usize,
    /// For each state of the chain, its branch. The nominal state takes branch 0.
    pub branch_of: Vec<u8>,
    pub branches: usize,
    /// The index of its branch 0 among the branches of all levels.
    pub first_branch: usize,
}

pub enum Node {
    Leaf(f64),
    Fork { level: usize, children: Box<[u32]> },
}

pub struct Diagram {
    pub levels: Vec<Level>,
    /// Children come before their parents, and the root is last.
    pub nodes: Vec<Node>,
    /// Of all levels together.
    pub branches: usize,
    pub edges: usize,
}

type Id = u32;

/// Tells apart the parts of an expression; all mentions of a variable are one.
fn name(expr: &Expr) -> (bool, usize) {
    if let ExprKind::Variable(variable) = expr.kind() { (true, *variable) } else { (false, expr.identity()) }
}

#[derive(Default)]
struct Builder {
    /// The level and the children of each node. A leaf has its value as its one child.
    nodes: Vec<(usize, Vec<Word>)>,
    unique: FxHashMap<(usize, Vec<Word>), Id>,
    done: FxHashMap<(bool, usize), Id>,
    flows: FxHashMap<VariableId, Id>,
    /// The steps that are left.
    work: usize,
}

impl Builder {
    fn node(&mut self, level: usize, children: Vec<Word>) -> Id {
        if level != LEAF && children.iter().all(|&child| child == children[0]) {
            return children[0] as Id;
        }
        *self.unique.entry((level, children)).or_insert_with_key(|node| {
            self.nodes.push(node.clone());
            self.nodes.len() as Id - 1
        })
    }

    fn leaf(&mut self, value: Word) -> Id {
        self.node(LEAF, vec![value])
    }

    /// `combine` gets the value of each operand that is a leaf, and gives the result or the index of the operand
    /// that is the result, if that is decided. `None` if the work is too much.
    fn apply<const N: usize>(
        &mut self,
        operands: [Id; N],
        combine: &impl Fn([Option<Word>; N]) -> Option<Result<Word, usize>>,
        known: &mut FxHashMap<[Id; N], Id>,
    ) -> Option<Id> {
        let nodes = operands.map(|id| &self.nodes[id as usize]);
        match combine(nodes.map(|node| (node.0 == LEAF).then(|| node.1[0]))) {
            Some(Ok(value)) => return Some(self.leaf(value)),
            Some(Err(index)) => return Some(operands[index]),
            None if known.contains_key(&operands) => return Some(known[&operands]),
            None => {}
        }
        let (level, branches) = nodes.iter().map(|node| (node.0, node.1.len())).min()?;
        self.work = self.work.checked_sub(branches)?;
        let mut children = Vec::with_capacity(branches);
        for branch in 0..branches {
            let below = operands.map(|id| match &self.nodes[id as usize] {
                (own, children) if *own == level => children[branch] as Id,
                _ => id,
            });
            children.push(self.apply(below, combine, known)?.into());
        }
        let id = self.node(level, children);
        known.insert(operands, id);
        Some(id)
    }

    fn choose(&mut self, condition: Id, then: Id, otherwise: Id) -> Option<Id> {
        let combine = |[holds, ..]: [Option<Word>; 3]| holds.map(|holds| Err(if holds != 0 { 1 } else { 2 }));
        self.apply([condition, then, otherwise], &combine, &mut FxHashMap::default())
    }

    fn map(&mut self, id: Id, map: impl Fn(Word) -> Word) -> Option<Id> {
        self.apply([id], &|[value]| value.map(|value| Ok(map(value))), &mut FxHashMap::default())
    }

    /// A fault counts as 0. What reads one module alone is in `done`, and the flows that it reads are in `flows`.
    fn of(&mut self, expr: &Expr, nominal: &[Word], scopes: &mut Scopes) -> Option<Id> {
        if scopes.of(expr) != Scope::Many {
            let known = self.done.get(&name(expr)).copied();
            return Some(known.unwrap_or_else(|| self.leaf(expr.eval(nominal).unwrap_or(0))));
        }
        let mut operands =
            expr.kind().operands().map(|it| self.of(it, nominal, scopes)).collect::<Option<Vec<_>>>()?;
        match *expr.kind() {
            ExprKind::Variable(flow) => self.flows.get(&flow).copied(),
            ExprKind::Unary(op, ref operand) => {
                self.map(operands[0], |it| op.apply(operand.ty(), it).unwrap_or(0))
            }
            ExprKind::Binary(op, ref left, _) => {
                let combine = |[a, b]: [Option<Word>; 2]| Some(Ok(op.apply(left.ty(), a?, b?).unwrap_or(0)));
                self.apply([operands[0], operands[1]], &combine, &mut FxHashMap::default())
            }
            ExprKind::Nary(op, _) => {
                let combine = |[a, b]: [Option<Word>; 2]| match (op.decided_by(), a) {
                    (Some(decisive), Some(a)) => Some(Err(usize::from(a != decisive))),
                    _ => Some(Ok(op.apply(expr.ty(), a?, b?).unwrap_or(0))),
                };
                let last = operands.pop()?;
                operands
                    .into_iter()
                    .try_rfold(last, |rest, own| self.apply([own, rest], &combine, &mut FxHashMap::default()))
            }
            ExprKind::Cases(..) => {
                let default = operands.pop()?;
                operands.chunks(2).try_rfold(default, |rest, case| self.choose(case[0], case[1], rest))
            }
            _ => Some(self.leaf(expr.eval(nominal).unwrap_or(0))),
        }
    }

    /// A loop of flows is iterated from its reset values.
    fn add_flows(&mut self, surrogate: &Surrogate, component: usize, scopes: &mut Scopes) -> Option<()> {
        let (model, component) = (surrogate.model(), &surrogate.wiring.flows.components[component]);
        let resets: Vec<_> =
            component.variables.iter().map(|&it| self.leaf(model.variables[it].initial.word())).collect();
        self.flows.extend(component.variables.iter().copied().zip(resets.iter().copied()));
        for _ in 0..if component.is_loop { component.variables.len() + 1 } else { 1 } {
            let mut has_changed = false;
            for (&flow, &reset) in component.variables.iter().zip(&resets) {
                let assignments = component.assignments.iter().map(|&index| &model.assertion[index]);
                let value = assignments.filter(|it| it.target == flow).try_rfold(reset, |rest, it| {
                    let [condition, value] =
                        [&it.condition, &it.value].map(|it| self.of(it, &surrogate.nominal, scopes));
                    self.choose(condition?, value?, rest)
                })?;
                has_changed |= self.flows.insert(flow, value) != Some(value);
            }
            if !has_changed {
                break;
            }
        }
        Some(())
    }
}

/// The greatest parts of an expression that read one module each, by module in the order in which they are met,
/// and the components of the flows that read several.
fn survey(surrogate: &Surrogate, scopes: &mut Scopes, root: &Expr) -> (Vec<(usize, Vec<Expr>)>, Vec<usize>) {
    let (mut modules, mut places) = (Vec::<(usize, Vec<Expr>)>::new(), FxHashMap::default());
    let (mut unvisited, mut seen, mut flows) = (vec![root], FxHashSet::default(), FxHashSet::default());
    while let Some(expr) = unvisited.pop() {
        let first = unvisited.len();
        match (scopes.of(expr), expr.kind()) {
            (Scope::None, _) => {}
            _ if !seen.insert(name(expr)) => {}
            (Scope::One(chain), _) => {
                let place = *places.entry(chain).or_insert(modules.len());
                modules.extend((place == modules.len()).then(|| (chain, Vec::new())));
                modules[place].1.push(expr.clone());
            }
            (Scope::Many, ExprKind::Variable(flow)) => {
                let component = surrogate.wiring.components[*flow].filter(|&it| flows.insert(it));
                for &index in
                    component.iter().flat_map(|&it| &surrogate.wiring.flows.components[it].assignments)
                {
                    let assignment = &surrogate.model().assertion[index];
                    unvisited.extend([&assignment.condition, &assignment.value]);
                }
            }
            (Scope::Many, kind) => unvisited.extend(kind.operands()),
        }
        unvisited[first..].reverse();
    }
    let mut flows: Vec<_> = flows.into_iter().collect();
    flows.sort_unstable();
    (modules, flows)
}

/// Calls `visit` with each state of a chain, as a state of the model in which these expressions can be read.
pub fn for_each_state(
    surrogate: &Surrogate,
    chain: usize,
    exprs: &[&Expr],
    mut visit: impl FnMut(usize, &[Word]),
) {
    let (model, mut state) = (surrogate.model(), surrogate.nominal.clone());
    let flows = surrogate.wiring.reads(model, exprs.iter().copied()).flows;
    for index in 0..surrogate.chains[chain].len() {
        surrogate.chains[chain].load(index, &mut state);
        flows
            .iter()
            .for_each(|&flow| _ = surrogate.wiring.flows.components[flow].propagate(model, &mut state));
        visit(index, &state);
    }
}

impl Diagram {
    /// `None` if it is too large.
    pub fn new(surrogate: &Surrogate, scopes: &mut Scopes, piece: &Piece) -> Option<Self> {
        let (modules, flows) =
            Some(survey(surrogate, scopes, &piece.value)).filter(|it| it.0.len() <= MAX_LEVELS)?;
        let (mut builder, mut levels, mut first_branch) = (Builder::default(), Vec::new(), 0);
        let [steps, most_edges] = COSTS.map(|cost| surrogate.form.max_work() / cost);
        builder.work = steps.min(MAX_WORK);
        for (chain, parts) in modules {
            let look =
                |state: &[Word]| parts.iter().map(|part| part.eval(state).unwrap_or(0)).collect::<Vec<_>>();
            let (mut looks, mut branch_of) = (vec![look(&surrogate.nominal)], Vec::new());
            for_each_state(surrogate, chain, &parts.iter().collect::<Vec<_>>(), |_, state| {
                let own = look(state);
                let branch = looks.iter().position(|known| *known == own).unwrap_or(looks.len());
                looks.extend((branch == looks.len() && branch <= MAX_BRANCHES).then_some(own));
                branch_of.push(branch as u8);
            });
            if looks.len() > MAX_BRANCHES {
                return None;
            }
            for (index, part) in parts.iter().enumerate() {
                let children = looks.iter().map(|look| builder.leaf(look[index]).into()).collect();
                let id = builder.node(levels.len(), children);
                builder.done.insert(name(part), id);
            }
            levels.push(Level { chain, branch_of, branches: looks.len(), first_branch });
            first_branch += looks.len();
        }
        flows.into_iter().try_for_each(|component| builder.add_flows(surrogate, component, scopes))?;
        let (root, ty) = (builder.of(&piece.value, &surrogate.nominal, scopes)?, piece.value.ty());
        let number =
            |word| if ty == Type::Boolean { word as f64 } else { Value::from_word(ty, word).to_f64() };
        let root = builder.map(root, |word| piece.amount(number(word)).to_bits())? as usize;

        // Only what the root leads to is kept. A node is made after its children.
        let mut is_used = vec![false; root + 1];
        is_used[root] = true;
        for id in (0..=root).rev() {
            if is_used[id] && builder.nodes[id].0 != LEAF {
                builder.nodes[id].1.iter().for_each(|&child| is_used[child as usize] = true);
            }
        }
        let (mut nodes, mut places, mut edges) = (Vec::new(), vec![0; root + 1], 0);
        for (id, (level, children)) in builder.nodes[..=root].iter().enumerate().filter(|it| is_used[it.0]) {
            (places[id], edges) = (nodes.len() as u32, edges + children.len());
            nodes.push(match *level {
                LEAF => Node::Leaf(f64::from_bits(children[0])),
                level => {
                    Node::Fork { level, children: children.iter().map(|&it| places[it as usize]).collect() }
                }
            });
        }
        (edges <= most_edges.min(MAX_EDGES)).then_some(Self { levels, nodes, branches: first_branch, edges })
    }

    /// The fewest modules that must leave their nominal look for it to be other than 0.
    pub fn order(&self) -> usize {
        let mut orders = Vec::<usize>::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let through =
                |(branch, &child): (usize, &u32)| orders[child as usize].saturating_add(branch.min(1));
            orders.push(match node {
                Node::Leaf(amount) => {
                    if *amount == 0.0 {
                        usize::MAX
                    } else {
                        0
                    }
                }
                Node::Fork { children, .. } => children.iter().enumerate().map(through).min().unwrap_or(0),
            });
        }
        orders[orders.len() - 1]
    }

    /// Its value as a polynomial in some numbers, one for each branch, modulo 2^64. Two functions that have the
    /// same at random numbers are almost surely the same.
    pub fn fingerprint(&self, numbers: &[u64]) -> u64 {
        let mut values = Vec::<u64>::with_capacity(self.nodes.len());
        for node in &self.nodes {
            values.push(match node {
                Node::Leaf(amount) => amount.to_bits().swap_bytes().wrapping_mul(0x9e37_79b9_7f4a_7c15),
                Node::Fork { level, children } => {
                    let (base, numbers) =
                        (values[children[0] as usize], &numbers[self.levels[*level].first_branch..]);
                    let changes = children.iter().map(|&child| values[child as usize].wrapping_sub(base));
                    changes
                        .zip(numbers)
                        .fold(base, |sum, (change, number)| sum.wrapping_add(change.wrapping_mul(*number)))
                }
            });
        }
        values[values.len() - 1]
    }

    /// The mean amount in each of `lanes` cases, given the probability of each branch in each. `slopes` gets its
    /// derivative by each of those.
    pub fn mean(
        &self,
        chances: &[f64],
        lanes: usize,
        slopes: &mut Vec<f64>,
        scratch: &mut Vec<f64>,
    ) -> Vec<f64> {
        let size = self.nodes.len() * lanes;
        scratch.clear();
        scratch.resize(2 * size, 0.0);
        slopes.clear();
        slopes.resize(chances.len(), 0.0);
        let (means, reached) = scratch.split_at_mut(size);
        let add_product = |sums: &mut [f64], a: &[f64], b: &[f64]| {
            sums[..lanes].iter_mut().zip(a).zip(b).for_each(|((sum, a), b)| *sum += a * b);
        };
        for (id, node) in self.nodes.iter().enumerate() {
            let (below, own) = means.split_at_mut(id * lanes);
            match node {
                Node::Leaf(amount) => own[..lanes].fill(*amount),
                Node::Fork { level, children } => {
                    for (branch, &child) in (self.levels[*level].first_branch..).zip(children) {
                        add_product(own, &chances[branch * lanes..], &below[child as usize * lanes..]);
                    }
                }
            }
        }
        reached[size - lanes..].fill(1.0);
        for (id, node) in self.nodes.iter().enumerate().rev() {
            let Node::Fork { level, children } = node else { continue };
            let (below, own) = reached.split_at_mut(id * lanes);
            for (branch, &child) in (self.levels[*level].first_branch..).zip(children) {
                add_product(&mut below[child as usize * lanes..], own, &chances[branch * lanes..]);
                add_product(&mut slopes[branch * lanes..], own, &means[child as usize * lanes..]);
            }
        }
        means[size - lanes..].to_vec()
    }
}
