//! Expressions and actions in a form that is quick to run. What they mean is still for `gts` to say: the
//! operators are its own, and any fault is found again by its evaluation.

use super::search::Search;
use guardsim_lang::gts::*;
use guardsim_lang::source::Span;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// Parts of more nodes than this are compiled once, however often they appear.
const SHARED_SIZE: u32 = 24;

enum Node {
    Constant(Word),
    Variable(VariableId),
    /// `low <= variable <= low + width`.
    Within {
        variable: VariableId,
        low: Word,
        width: Word,
    },
    /// `And` or `Or`: the value that decides it, and the operands.
    Logic(Word, Box<[Node]>),
    Unary(UnaryOp, Type, Box<Node>),
    Binary(BinaryOp, Type, Box<[Node; 2]>),
    IntegerSum(Box<[Node]>),
    Fold(NaryOp, Type, Box<[Node]>),
    Cases(Box<Cases<Node, Node>>),
    Shared(Arc<Node>),
    Fail,
}

/// The first case whose condition holds, else the default.
pub struct Cases<Condition, Branch> {
    /// A search that skips cases, and the quantity that it reads.
    search: Option<(Search, Node, Type)>,
    cases: Vec<(Condition, Branch)>,
    default: Branch,
}

impl<Condition, Branch> Cases<Condition, Branch> {
    /// The cases from the first that can hold.
    #[inline]
    fn candidates(&self, state: &[Word]) -> &[(Condition, Branch)] {
        let first = self.search.as_ref().and_then(|(search, subject, ty)| {
            let word = subject.eval(state)?;
            Some(search.first_case(if *ty == Type::Real { f64::from_bits(word) } else { word as i64 as f64 }))
        });
        &self.cases[first.unwrap_or(0)..]
    }
}

impl Node {
    #[inline(always)]
    fn eval(&self, state: &[Word]) -> Option<Word> {
        match self {
            Self::Within { variable, low, width } => {
                Some((state[*variable].wrapping_sub(*low) <= *width).into())
            }
            Self::Variable(variable) => Some(state[*variable]),
            Self::Constant(word) => Some(*word),
            _ => self.eval_operator(state),
        }
    }

    fn eval_operator(&self, state: &[Word]) -> Option<Word> {
        match self {
            Self::Logic(decider, operands) => {
                for operand in operands {
                    if operand.eval(state)? == *decider {
                        return Some(*decider);
                    }
                }
                Some(decider ^ 1)
            }
            Self::Unary(op, ty, operand) => op.apply(*ty, operand.eval(state)?),
            Self::Binary(op, ty, pair) => op.apply(*ty, pair[0].eval(state)?, pair[1].eval(state)?),
            Self::IntegerSum(terms) => {
                terms.iter().try_fold(0, |sum, term| NaryOp::Sum.apply(Type::Integer, sum, term.eval(state)?))
            }
            Self::Fold(op, ty, operands) => (operands[1..].iter())
                .try_fold(operands[0].eval(state)?, |result, operand| {
                    op.apply(*ty, result, operand.eval(state)?)
                }),
            Self::Cases(cases) => {
                for (condition, value) in cases.candidates(state) {
                    if condition.eval(state)? != 0 {
                        return value.eval(state);
                    }
                }
                cases.default.eval(state)
            }
            Self::Shared(node) => node.eval_operator(state),
            Self::Fail => None,
            Self::Constant(_) | Self::Variable(_) | Self::Within { .. } => self.eval(state),
        }
    }
}

pub struct Code {
    node: Node,
    expr: Expr,
}

impl Code {
    /// About the work of evaluating an expression. Most of a large one is skipped.
    pub fn work_of(expr: &Expr) -> u64 {
        if expr.reads_state() { expr.size().min(300).into() } else { 1 }
    }

    #[inline(always)]
    pub fn eval(&self, state: &[Word]) -> Result<Word, Fault> {
        self.node.eval(state).map_or_else(|| self.fault(state), Ok)
    }

    #[cold]
    fn fault(&self, state: &[Word]) -> Result<Word, Fault> {
        self.expr.eval(state)
    }

    #[inline(always)]
    pub fn holds(&self, state: &[Word]) -> Result<bool, Fault> {
        Ok(self.eval(state)? != 0)
    }

    #[inline]
    pub fn number(&self, state: &[Word]) -> Result<f64, Fault> {
        Ok(Value::from_word(self.expr.ty(), self.eval(state)?).to_f64())
    }

    /// The value of a Real, if it can be a rate or a weight.
    #[inline(always)]
    pub fn weight(&self, state: &[Word]) -> Option<f64> {
        self.node.eval(state).map(f64::from_bits).filter(|weight| (0.0..f64::INFINITY).contains(weight))
    }
}

#[derive(Default)]
pub struct Compiler {
    /// Holding the expression keeps its identity its own.
    shared: FxHashMap<usize, (Expr, Arc<Node>)>,
}

impl Compiler {
    pub fn code(&mut self, expr: &Expr) -> Code {
        Code { node: self.node(expr), expr: expr.clone() }
    }

    fn node(&mut self, expr: &Expr) -> Node {
        if expr.size() <= SHARED_SIZE {
            return self.translate(expr);
        }
        if let Some((_, known)) = self.shared.get(&expr.identity()) {
            return Node::Shared(known.clone());
        }
        let node = Arc::new(self.translate(expr));
        self.shared.insert(expr.identity(), (expr.clone(), node.clone()));
        Node::Shared(node)
    }

    fn translate(&mut self, expr: &Expr) -> Node {
        if !expr.reads_state() {
            return expr.eval(&[]).map_or(Node::Fail, Node::Constant);
        }
        if let Some((variable, low, high)) = expr.as_range_test() {
            return Node::Within { variable, low: low as Word, width: high.wrapping_sub(low) as Word };
        }
        match expr.kind() {
            ExprKind::Variable(variable) => Node::Variable(*variable),
            ExprKind::Unary(op, operand) => match (op, self.node(operand)) {
                // Words wrap around, so the complement of a range is a range too.
                (UnaryOp::Not, Node::Within { variable, low, width }) if width < Word::MAX => {
                    Node::Within { variable, low: low.wrapping_add(width + 1), width: Word::MAX - width - 1 }
                }
                (_, inner) => Node::Unary(*op, operand.ty(), Box::new(inner)),
            },
            ExprKind::Binary(op, left, right) => {
                Node::Binary(*op, left.ty(), Box::new([self.node(left), self.node(right)]))
            }
            ExprKind::Nary(op, operands) => {
                let mut nodes = Vec::with_capacity(operands.len());
                for operand in operands {
                    match self.node(operand) {
                        Node::Logic(decider, inner) if op.decided_by() == Some(decider) => {
                            nodes.extend(inner)
                        }
                        node => nodes.push(node),
                    }
                }
                match (op.decided_by(), op, expr.ty()) {
                    (Some(decider), ..) => Node::Logic(decider, nodes.into()),
                    (_, NaryOp::Sum | NaryOp::Count, Type::Integer) => Node::IntegerSum(nodes.into()),
                    (_, _, ty) => Node::Fold(*op, ty, nodes.into()),
                }
            }
            ExprKind::Cases(cases, default) => Node::Cases(Box::new(Cases {
                search: self.search(cases),
                cases: cases
                    .iter()
                    .map(|(condition, value)| (self.node(condition), self.node(value)))
                    .collect(),
                default: self.node(default),
            })),
            ExprKind::Date | ExprKind::Profile(_) | ExprKind::Sample(..) => {
                unreachable!("extensions are refused")
            }
            ExprKind::Constant(_) | ExprKind::Parameter(..) | ExprKind::Fail(_) => {
                unreachable!("these read no state")
            }
        }
    }

    fn search<T>(&mut self, cases: &[(Expr, T)]) -> Option<(Search, Node, Type)> {
        let (search, subject) = Search::new(cases.iter().map(|case| &case.0))?;
        Some((search, self.node(subject), subject.ty()))
    }

    pub fn action<'a>(&mut self, model: &Model, instruction: &'a Instruction) -> Action<'a> {
        match instruction {
            Instruction::Assign { target, value, span } => {
                let variable = &model.variables[*target];
                let (low, high) = variable.range.unwrap_or((i64::MIN, i64::MAX));
                let (low, width, is_real) =
                    (low as Word, high.wrapping_sub(low) as Word, variable.ty == Type::Real);
                Action::Assign { target: *target, value: self.code(value), low, width, is_real, span }
            }
            Instruction::Block(parts) => {
                Action::Block(parts.iter().map(|part| self.action(model, part)).collect())
            }
            Instruction::Cases(cases, default) => Action::Cases(Box::new(Cases {
                search: self.search(cases),
                cases: cases
                    .iter()
                    .map(|(condition, action)| (self.code(condition), self.action(model, action)))
                    .collect(),
                default: self.action(model, default),
            })),
            Instruction::Choice { branches, weights, span } => Action::Choice(Choice {
                compiled: branches
                    .iter()
                    .map(|branch| (self.code(&branch.weight), self.action(model, &branch.action)))
                    .collect(),
                branches,
                rule: *weights,
                span,
            }),
        }
    }
}

pub enum Action<'a> {
    Assign { target: VariableId, value: Code, low: Word, width: Word, is_real: bool, span: &'a Span },
    Block(Vec<Action<'a>>),
    Cases(Box<Cases<Code, Action<'a>>>),
    Choice(Choice<'a>),
}

pub struct Choice<'a> {
    compiled: Vec<(Code, Action<'a>)>,
    branches: &'a [Branch],
    rule: Weights,
    span: &'a Span,
}

impl Choice<'_> {
    /// As [`Weights::evaluate`].
    #[inline]
    fn weigh(&self, state: &[Word], weights: &mut Vec<f64>) -> Result<f64, Fault> {
        let (first, mut sum) = (weights.len(), 0.0);
        for (weight, _) in &self.compiled {
            let weight = weight.weight(state).unwrap_or(f64::NAN);
            weights.push(weight);
            sum += weight;
        }
        let is_sound = match self.rule {
            Weights::Probabilities => (sum - 1.0).abs() <= PROBABILITY_TOLERANCE,
            Weights::Relative => sum > 0.0 && sum < f64::INFINITY,
        };
        if is_sound {
            return Ok(sum);
        }
        weights.truncate(first);
        self.rule.evaluate(self.branches, self.span, state, weights)
    }
}

/// Why the successors of a state could not be listed.
pub enum Stop {
    Fault(Fault),
    /// There are more than memory can hold.
    TooMany,
    /// This value of this variable needs more bits than it has.
    Narrow(VariableId, Word),
    Cancelled,
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

/// Lists what an action can do. It is kept between firings for its memory.
pub struct Firing<'a> {
    model: &'a Model,
    pub updates: Vec<Update<'a>>,
    /// The choices met so far.
    choices: Vec<&'a Choice<'a>>,
    weights: Vec<f64>,
    /// The first sum of probabilities that depend on the state and had to be rescaled, and their place.
    pub rescaled: Option<(f64, &'a Span)>,
}

impl<'a> Firing<'a> {
    /// More independent choices than this have more outcomes than any memory holds.
    const MAX_CHOICES: u32 = 32;

    pub fn new(model: &'a Model) -> Self {
        Self { model, updates: Vec::new(), choices: Vec::new(), weights: Vec::new(), rescaled: None }
    }

    /// Runs what is certain in the action, and tells whether that was all of it.
    pub fn begin(&mut self, action: &'a Action<'a>, state: &[Word]) -> Result<bool, Fault> {
        self.updates.clear();
        self.choices.clear();
        self.weights.clear();
        self.run(action, state)?;
        Ok(self.choices.is_empty())
    }

    /// Calls `outcome` with each combination of branches: its probability times `mass`, and its updates.
    pub fn outcomes(
        &mut self,
        action: &'a Action<'a>,
        state: &[Word],
        mass: f64,
        outcome: &mut impl FnMut(f64, &[Update<'a>]) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        self.begin(action, state)?;
        self.branch(0, 0, state, mass, outcome)
    }

    #[inline]
    fn run(&mut self, action: &'a Action<'a>, state: &[Word]) -> Result<(), Fault> {
        let &Action::Assign { target, ref value, low, width, is_real, span } = action else {
            return self.run_compound(action, state);
        };
        self.updates.push(match value.node.eval(state) {
            Some(word) if word.wrapping_sub(low) <= width && !is_real => Update { target, value: word, span },
            _ => Update::new(self.model, target, &value.expr, span, state)?,
        });
        Ok(())
    }

    fn run_compound(&mut self, action: &'a Action<'a>, state: &[Word]) -> Result<(), Fault> {
        match action {
            Action::Assign { .. } => self.run(action, state),
            Action::Block(parts) => parts.iter().try_for_each(|part| self.run(part, state)),
            Action::Cases(cases) => {
                for (condition, action) in cases.candidates(state) {
                    if condition.holds(state)? {
                        return self.run(action, state);
                    }
                }
                self.run(&cases.default, state)
            }
            Action::Choice(choice) => {
                self.choices.push(choice);
                Ok(())
            }
        }
    }

    /// Takes each branch of the choices from `next` on.
    fn branch(
        &mut self,
        mut next: usize,
        depth: u32,
        state: &[Word],
        mass: f64,
        outcome: &mut impl FnMut(f64, &[Update<'a>]) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        while let Some(&choice) = self.choices.get(next) {
            next += 1;
            let first = self.weights.len();
            let sum = choice.weigh(state, &mut self.weights)?;
            if choice.rule == Weights::Probabilities
                && (sum - 1.0).abs() > PROBABILITY_ROUNDING
                && self.rescaled.is_none()
            {
                let varies = choice.branches.iter().any(|branch| branch.weight.reads_state());
                self.rescaled = varies.then_some((sum, choice.span));
            }
            let weights = &self.weights[first..];
            if weights.iter().filter(|&&weight| weight > 0.0).count() == 1 {
                let only = weights.iter().position(|&weight| weight > 0.0).unwrap_or(0);
                self.weights.truncate(first);
                self.run(&choice.compiled[only].1, state)?;
                continue;
            }
            if depth == Self::MAX_CHOICES {
                return Err(Stop::TooMany);
            }
            let (updates, choices) = (self.updates.len(), self.choices.len());
            for (index, (_, action)) in choice.compiled.iter().enumerate() {
                let weight = self.weights[first + index];
                if weight > 0.0 {
                    self.run(action, state)?;
                    self.branch(next, depth + 1, state, mass * (weight / sum), outcome)?;
                    self.updates.truncate(updates);
                    self.choices.truncate(choices);
                }
            }
            self.weights.truncate(first);
            return Ok(());
        }
        outcome(mass, &self.updates)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64;

    const TYPES: [Type; 3] = [Type::Boolean, Type::Integer, Type::Real];

    fn awkward(ty: Type, random: &mut Pcg64) -> Value {
        let index = random.random_range(0..7);
        match ty {
            Type::Boolean => Value::Boolean(index % 2 == 0),
            Type::Integer => Value::Integer([0, 1, -1, 2, 7, i64::MAX, i64::MIN][index]),
            _ => Value::Real([0.0, -0.0, 0.5, -2.5, 1e300, f64::INFINITY, f64::NAN][index]),
        }
    }

    /// Variable `i` has the type `TYPES[i]`.
    fn expression(ty: Type, depth: u32, random: &mut Pcg64) -> Expr {
        use {BinaryOp::*, NaryOp::*, UnaryOp::*};
        let (form, index, span) = (
            random.random_range(0..if depth == 0 { 2 } else { 7 }),
            random.random_range(0..60),
            Span::default(),
        );
        if form == 0 {
            return Expr::constant(awkward(ty, random), span);
        }
        let mut of = |ty| expression(ty, depth - 1, random);
        match (form, ty) {
            (1, _) => Expr::variable(TYPES.iter().position(|&known| known == ty).unwrap(), ty, span),
            (2, _) => {
                Expr::cases(vec![(of(Type::Boolean), of(ty)), (of(Type::Boolean), of(ty))], of(ty), span)
            }
            (3, Type::Boolean) => Expr::unary(Not, of(ty), span),
            (4, Type::Boolean) => Expr::nary([And, Or][index % 2], vec![of(ty), of(ty), of(ty)], span),
            (_, Type::Boolean) => {
                let ty = TYPES[1 + index / 40];
                Expr::binary(
                    [Equal, NotEqual, Less, LessEqual, Greater, GreaterEqual][index % 6],
                    of(ty),
                    of(ty),
                    span,
                )
            }
            (3, Type::Integer) => Expr::unary([Negate, Abs, Fit32][index % 3], of(ty), span),
            (3, _) => Expr::unary(
                [Negate, Ln, Sqrt, NonNegative, Exp, Abs, Sin, Acos, Cosh][index % 9],
                of(ty),
                span,
            ),
            (4, _) => {
                Expr::nary([Sum, Product, Min, Max][index % 4], vec![of(ty), of(Type::Integer), of(ty)], span)
            }
            (5, Type::Integer) => {
                Expr::binary([Quotient, Remainder, Modulo, Power][index % 4], of(ty), of(ty), span)
            }
            (5, _) => Expr::binary([Divide, DivideIeee, Power, Remainder][index % 4], of(ty), of(ty), span),
            (_, Type::Integer) => Expr::nary(Count, vec![of(Type::Boolean), of(Type::Boolean)], span),
            _ => Expr::unary(Round, of(ty), span).to_real(),
        }
    }

    #[test]
    fn every_value_lies_in_the_range_of_its_expression() {
        let (mut random, mut bounded) = (Pcg64::seed_from_u64(2), 0);
        for index in 0..60_000 {
            let expr = expression(TYPES[index % 3], 1 + index as u32 % 4, &mut random);
            let states = [(); 2].map(|()| TYPES.map(|ty| awkward(ty, &mut random)));
            let hull =
                |id: usize| range::Range::of_value(states[0][id]).hull(range::Range::of_value(states[1][id]));
            let found = range::of(&expr, &[0, 1, 2].map(hull));
            for value in states.iter().flat_map(|state| expr.number(&state.map(|it| it.word()))) {
                assert!(
                    found.contains(value) || value.is_nan() && found.may_be_nan,
                    "{value} is not in {found:?}: {expr:?} in {states:?}"
                );
            }
            bounded += usize::from(expr.ty() != Type::Boolean && found.is_within(range::Range::FINITE));
        }
        assert!(bounded > 10_000);
    }

    #[test]
    fn a_long_switch_is_searched_and_gives_its_first_case_that_holds() {
        use BinaryOp::*;
        let mut random = Pcg64::seed_from_u64(3);
        for index in 0..300 {
            let (ty, span) = (TYPES[1 + index % 2], Span::default());
            let subject = Expr::variable(0, ty, span.clone());
            let mut test = |ops: &[BinaryOp]| {
                let (op, constant) =
                    (ops[random.random_range(0..ops.len())], Expr::integer(random.random_range(-20..20)));
                let [left, right] =
                    if random.random() { [&subject, &constant] } else { [&constant, &subject] };
                Expr::binary(op, left.clone(), right.clone(), span.clone())
            };
            let cases = (0..30).map(|case| {
                let orders = [Less, LessEqual, Greater, GreaterEqual];
                let condition = match case % 3 {
                    0 => Expr::nary(
                        NaryOp::And,
                        vec![test(&orders), test(&orders), test(&orders)],
                        span.clone(),
                    ),
                    1 => Expr::nary(NaryOp::Or, vec![test(&[Equal]), test(&[Equal])], span.clone()),
                    _ => test(&[if case == 20 { NotEqual } else { Equal }]),
                };
                (condition, Expr::integer(case))
            });
            let expr = Expr::cases(cases.collect(), Expr::integer(-1), span.clone());
            let node = Compiler::default().translate(&expr);
            assert!(matches!(&node, Node::Cases(cases) if cases.search.is_some()));
            let halves = (-44i64..44)
                .map(|half| if ty == Type::Real { (half as f64 / 2.0).to_bits() } else { half as Word });
            for word in halves.chain([-0.0, f64::NAN, f64::INFINITY].map(f64::to_bits)) {
                assert_eq!(node.eval(&[word]), expr.eval(&[word]).ok());
            }
        }
    }

    #[test]
    fn compiled_expressions_agree_with_their_definition() {
        let mut random = Pcg64::seed_from_u64(1);
        let (mut values, mut faults) = (0, 0);
        for index in 0..6000 {
            let expr = expression(TYPES[index % 3], 1 + index as u32 % 4, &mut random);
            let node = Compiler::default().node(&expr);
            for _ in 0..8 {
                let state = TYPES.map(|ty| awkward(ty, &mut random).word());
                let canonical = |word: Word| {
                    if expr.ty() == Type::Real && f64::from_bits(word).is_nan() { 1 } else { word }
                };
                let expected = expr.eval(&state).ok().map(canonical);
                assert_eq!(node.eval(&state).map(canonical), expected, "{expr:?} in {state:?}");
                *if expected.is_some() { &mut values } else { &mut faults } += 1;
            }
        }
        assert!(values > 10_000 && faults > 1000);
    }
}
