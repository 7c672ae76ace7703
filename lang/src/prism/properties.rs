//! Files of properties, and what their names mean in a flat model.

use super::expression::{self, Checked, Context, Scope};
use super::lexer::{Lexeme, Token};
use super::names::{circular, declared_twice, no_value};
use super::parse;
use super::syntax::{Item, Node, NodeId, Tree};
use crate::frontend::Setting;
use crate::gts::range::Range;
use crate::gts::*;
use crate::property::{Operator, Property, Query};
use crate::source::{Diagnostic, Source, Span};
use rustc_hash::{FxHashMap, FxHashSet};

/// Properties as written, with the constants and labels beside them. They are not yet tied to a model.
pub struct Properties {
    tree: Tree,
    /// Constants and formulas.
    definitions: FxHashMap<String, Item>,
    /// Labels and named properties.
    quoted: FxHashMap<String, (Span, Option<NodeId>)>,
    stated: Vec<Stated>,
}

pub struct Stated {
    pub name: Option<String>,
    /// As written, on one line and without its name.
    pub text: String,
    pub span: Span,
    value: Checked<NodeId>,
}

/// Refuses the names of the built-in labels.
pub(super) fn free_label(name: &Span) -> Checked<()> {
    match name.text() {
        text @ ("init" | "deadlock") => {
            Err(Diagnostic::error(format!("the label \"{text}\" is built in")).at(name))
        }
        _ => Ok(()),
    }
}

fn one_line(source: &Source, lexemes: &[Lexeme]) -> String {
    let mut text = String::new();
    for (index, lexeme) in lexemes.iter().enumerate() {
        if index > 0 && lexemes[index - 1].end < lexeme.start {
            text.push(' ');
        }
        text.push_str(source.span(lexeme.start..lexeme.end).text());
    }
    text
}

impl Properties {
    /// Fails only for a faulty definition: a faulty property is kept, and checking it reports the fault.
    pub fn parse(sources: &[Source]) -> Result<Self, Diagnostic> {
        let mut this = Self {
            tree: Tree::default(),
            definitions: FxHashMap::default(),
            quoted: FxHashMap::default(),
            stated: Vec::new(),
        };
        for source in sources {
            for parse::Entry { lexemes, item } in parse::entries(&mut this.tree, source) {
                let value = match item {
                    Ok(Item::Property(_, value)) => Ok(value),
                    Ok(definition) => {
                        this.define(definition)?;
                        continue;
                    }
                    Err(error)
                        if matches!(lexemes[0].token, Some(Token::Word("const" | "label" | "formula"))) =>
                    {
                        return Err(error);
                    }
                    Err(error) => Err(error),
                };
                let (name, body) = match &lexemes[..] {
                    [name, colon, body @ ..]
                        if (name.token, colon.token) == (Some(Token::Quoted), Some(Token::Symbol(":"))) =>
                    {
                        (Some(source.span(name.start + 1..name.end - 1)), body)
                    }
                    all => (None, all),
                };
                if let Some(name) = &name {
                    this.quote(name, value.as_ref().ok().copied())?;
                }
                let span = source.span(lexemes[0].start..lexemes[lexemes.len() - 1].end);
                this.stated.push(Stated {
                    name: name.map(|name| name.text().into()),
                    text: one_line(source, body),
                    span,
                    value,
                });
            }
        }
        Ok(this)
    }

    fn define(&mut self, item: Item) -> Checked<()> {
        if let Item::Label(name, value) = &item {
            return self.quote(name, Some(*value));
        }
        let name = defined_name(&item).clone();
        match self.definitions.insert(name.text().into(), item) {
            Some(first) => Err(declared_twice("the name", &name, defined_name(&first))),
            None => Ok(()),
        }
    }

    fn quote(&mut self, name: &Span, value: Option<NodeId>) -> Checked<()> {
        free_label(name)?;
        match self.quoted.insert(name.text().into(), (name.clone(), value)) {
            Some((first, _)) => Err(declared_twice("the name", name, &first)),
            None => Ok(()),
        }
    }

    pub fn stated(&self) -> &[Stated] {
        &self.stated
    }

    /// The constants that these files declare.
    pub fn constants(&self) -> impl Iterator<Item = &str> {
        self.definitions
            .iter()
            .filter(|(_, item)| matches!(item, Item::Constant(_)))
            .map(|(name, _)| name.as_str())
    }

    /// Whether these files declare a constant of this name whose type is `int`, written or implied.
    pub fn is_integer(&self, name: &str) -> bool {
        matches!(self.definitions.get(name), Some(Item::Constant(constant)) if constant.ty == Type::Integer)
    }

    /// Whether any expression uses this name. If nothing declares it, a setting may give it a value.
    pub fn mentions(&self, name: &str) -> bool {
        self.tree.names().any(|used| used == name)
    }

    /// Ties the properties to a model.
    pub fn against<'a>(&'a self, model: &'a Model) -> Result<Checker<'a>, Diagnostic> {
        let mut names = FxHashMap::default();
        // Where two things have one name, the one that is added later wins.
        names.extend(model.symbols.iter().enumerate().map(|(id, name)| (name.as_str(), Named::Symbol(id))));
        names.extend(
            model
                .observers
                .iter()
                .chain(&model.definitions)
                .map(|known| (known.name.as_str(), Named::Expr(&known.value))),
        );
        names.extend(
            model
                .parameters
                .iter()
                .enumerate()
                .map(|(id, known)| (known.name.as_str(), Named::Parameter(id))),
        );
        names.extend(
            model.variables.iter().enumerate().map(|(id, known)| (known.name.as_str(), Named::Variable(id))),
        );
        let taken =
            |name: &&Span| matches!(names.get(name.text()), Some(Named::Parameter(_) | Named::Variable(_)));
        if let Some(name) =
            self.definitions.values().map(defined_name).filter(taken).min_by_key(|name| name.bytes().start)
        {
            return Err(
                Diagnostic::error(format!("the model already has the name `{}`", name.text())).at(name)
            );
        }
        let ranges = model.variables.iter().map(Range::declared).collect();
        Ok(Checker {
            file: self,
            model,
            names,
            context: Context::new(ranges),
            settings: Vec::new(),
            used: Vec::new(),
            operators: Vec::new(),
            expanded: FxHashMap::default(),
            open: FxHashSet::default(),
        })
    }
}

fn defined_name(item: &Item) -> &Span {
    match item {
        Item::Constant(constant) => &constant.name,
        Item::Formula(name, _) => name,
        _ => unreachable!("only constants and formulas are definitions"),
    }
}

#[derive(Clone, Copy)]
enum Named<'a> {
    Variable(VariableId),
    Parameter(ParameterId),
    Symbol(SymbolId),
    Expr(&'a Expr),
}

/// Checks properties against one model.
pub struct Checker<'a> {
    file: &'a Properties,
    pub(super) model: &'a Model,
    names: FxHashMap<&'a str, Named<'a>>,
    context: Context,
    settings: Vec<Setting>,
    used: Vec<&'a str>,
    pub(super) operators: Vec<Operator>,
    /// The definitions that this property has used, and those being expanded.
    expanded: FxHashMap<NodeId, Expr>,
    open: FxHashSet<NodeId>,
}

impl<'a> Checker<'a> {
    /// The property of that index, with these values for the constants that are not the model's.
    pub fn property(&mut self, index: usize, settings: &[Setting]) -> Result<Property, Diagnostic> {
        // A value of the wrong type is refused even if this property does not read it.
        for setting in settings {
            if let Some(Item::Constant(constant)) = self.file.definitions.get(&setting.name) {
                expression::setting(setting, Some(constant.ty))?;
            }
        }
        self.settings = settings.to_vec();
        self.used.clear();
        self.operators.clear();
        self.expanded.clear();
        let value = self.check(self.file.stated[index].value.clone()?)?;
        let operators = std::mem::take(&mut self.operators);
        let property = Property { value, operators, first_operator: self.model.variables.len() };
        super::operators::ranges_stand_alone(&property)?;
        Ok(property)
    }

    /// Whether the last property checked read this setting.
    pub fn used(&self, name: &str) -> bool {
        self.used.contains(&name)
    }

    /// What a name of the model stands for.
    pub(super) fn of_model(&self, name: &Span) -> Option<Expr> {
        Some(match *self.names.get(name.text())? {
            Named::Variable(id) => Expr::variable(id, self.model.variables[id].ty, name.clone()),
            Named::Parameter(id) => Expr::parameter(id, self.model.parameters[id].value, name.clone()),
            Named::Symbol(id) => Expr::constant(Value::Symbol(id), name.clone()),
            Named::Expr(expr) => expr.clone(),
        })
    }

    /// An element of an array, an aggregate or a profile.
    fn in_altarica(&self, name: &Span) -> Option<Checked> {
        let is_part = super::lexer::altarica_length(name.text(), "") == Some(name.text().len());
        is_part.then(|| crate::altarica::parse_part(self.model, name))
    }

    fn expand(&mut self, name: &Span, id: NodeId, check: impl FnOnce(&mut Self) -> Checked) -> Checked {
        if let Some(known) = self.expanded.get(&id) {
            return Ok(known.clone());
        }
        if !self.open.insert(id) {
            return Err(circular(name));
        }
        let checked = check(self);
        self.open.remove(&id);
        self.expanded.insert(id, checked.clone()?);
        checked
    }

    fn set(&mut self, name: &'a Span, ty: Option<Type>) -> Checked<Option<Expr>> {
        let Some(setting) = self.settings.iter().rfind(|setting| setting.name == name.text()) else {
            return Ok(None);
        };
        self.used.push(name.text());
        Ok(Some(Expr::constant(expression::setting(setting, ty)?, name.clone())))
    }

    fn label(&mut self, name: &'a Span) -> Checked {
        let (model, text) = (self.model, name.text());
        let observer = model.observers.iter().find(|observer| observer.name == text);
        match (self.file.quoted.get(text), observer) {
            // `"failed": P=? [ F "failed" ]` means the label of the model inside.
            (Some((_, Some(id))), Some(observer)) if self.is_stated(*id) => Ok(observer.value.clone()),
            (Some((own, _)), Some(observer)) => Err(declared_twice("the label", own, &observer.span)),
            (None, Some(observer)) => Ok(observer.value.clone()),
            (Some((_, Some(id))), None) => self.expand(name, *id, |this| match this.is_stated(*id) {
                true => this.check(*id),
                false => this.condition(*id),
            }),
            (Some((_, None)), None) => {
                Err(Diagnostic::error(format!("the property \"{text}\" has an error")).at(name))
            }
            (None, None) if text == "deadlock" => Ok(deadlock(model, name)),
            (None, None) if text == "init" => Ok(initial(model, name)
                .unwrap_or_else(|| self.operator(Query::Initial, None, Type::Boolean, name))),
            (None, None) => self.of_model(name).filter(|expr| expr.ty() == Type::Boolean).ok_or_else(|| {
                let labels = model.observers.iter().map(|observer| observer.name.as_str());
                let known =
                    labels.chain(self.file.quoted.keys().map(String::as_str)).chain(["init", "deadlock"]);
                Diagnostic::error(format!("unknown label \"{text}\"")).at(name).suggest(text, known)
            }),
        }
    }

    fn is_stated(&self, id: NodeId) -> bool {
        self.file.stated.iter().any(|stated| stated.value.as_ref().ok() == Some(&id))
    }
}

/// Holds where no transition can ever fire.
fn deadlock(model: &Model, span: &Span) -> Expr {
    let compare = |op, left: &Expr, right| Expr::binary(op, left.clone(), Expr::real(right), span.clone());
    let can_fire = |transition: &Transition| {
        let fires = match (transition.delay.law, &transition.delay.arguments[..]) {
            // Where time passes, such a delay has come out infinite.
            (Law::Constant, _) => Expr::boolean(false),
            (Law::Exponential, [rate]) | (Law::Erlang, [_, rate]) => compare(BinaryOp::Greater, rate, 0.0),
            (Law::Dirac, [delay]) => compare(BinaryOp::Less, delay, f64::INFINITY),
            (Law::Step, _) => compare(BinaryOp::Greater, &transition.weight, 0.0),
            _ => Expr::boolean(true),
        };
        match fires.constant_value() {
            Some(Value::Boolean(true)) => transition.guard.clone(),
            _ => Expr::nary(NaryOp::And, vec![transition.guard.clone(), fires], span.clone()),
        }
    };
    Expr::nary(NaryOp::Or, model.transitions.iter().map(can_fire).collect(), span.clone()).negated()
}

/// Holds in the initial states, unless these may be left in no time.
fn initial(model: &Model, span: &Span) -> Option<Expr> {
    let at_start = |(id, variable): (usize, &Variable)| {
        let (now, then) =
            (Expr::variable(id, variable.ty, span.clone()), Expr::constant(variable.initial, span.clone()));
        (variable.role == Role::State).then(|| Expr::binary(BinaryOp::Equal, now, then, span.clone()))
    };
    let start = model.initial_state(&Flows::new(model)).ok()?;
    let leaves = |transition: &Transition| {
        (transition.delay.is_immediate() || transition.delay.law == Law::Constant)
            && transition.guard.holds(&start) != Ok(false)
    };
    let all = || {
        Expr::nary(
            NaryOp::And,
            model.variables.iter().enumerate().filter_map(at_start).collect(),
            span.clone(),
        )
    };
    (!model.transitions.iter().any(leaves)).then(|| model.initial_states.clone().unwrap_or_else(all))
}

impl<'a> Scope<'a> for Checker<'a> {
    fn tree(&self) -> &'a Tree {
        &self.file.tree
    }

    fn context(&mut self) -> &mut Context {
        &mut self.context
    }

    fn name(&mut self, name: &'a Span) -> Checked {
        let text = name.text();
        match self.file.definitions.get(text) {
            Some(Item::Constant(constant)) => match (self.set(name, Some(constant.ty))?, constant.value) {
                (Some(value), _) => Ok(value),
                (None, Some(id)) => self.expand(name, id, |this| {
                    Ok(Expr::constant(this.constant(id, constant.ty, "a constant")?.1, name.clone()))
                }),
                (None, None) => Err(no_value(&[&constant.name])),
            },
            Some(Item::Formula(_, id)) => self.expand(name, *id, |this| this.check(*id)),
            _ => match self.of_model(name).map(Ok).or_else(|| self.in_altarica(name)) {
                Some(expr) => expr,
                None => self.set(name, None)?.ok_or_else(|| {
                    let known =
                        self.names.keys().copied().chain(self.file.definitions.keys().map(String::as_str));
                    let error =
                        Diagnostic::error(format!("unknown name `{text}`")).at(name).suggest(text, known);
                    match (error.notes.is_empty(), self.file.quoted.contains_key(text)) {
                        (_, true) => error.help(format!("a label goes in double quotes: \"{text}\"")),
                        (true, _) => error.help(format!("if it is a constant, add --set {text}=VALUE")),
                        _ => error,
                    }
                }),
            },
        }
    }

    fn query(&mut self, id: NodeId) -> Checked {
        let span = self.tree().span(id);
        match self.tree().node(id) {
            Node::Quoted(name) => self.label(name),
            Node::Operator(operator) => self.measure(operator, span),
            Node::Filter(fold, value, states) => self.filter(fold, *value, *states, span),
            _ => Err(Diagnostic::error(super::operators::LTL).at(span).help(super::operators::LTL_HELP)),
        }
    }

    /// A value outside the domain of a variable would make the test false in silence.
    fn equality(&self, left: &Expr, right: &Expr, span: &Span) -> Checked<()> {
        for (subject, value) in [(left, right), (right, left)] {
            if let (ExprKind::Variable(id), ExprKind::Constant(Value::Symbol(symbol))) =
                (subject.kind(), value.kind())
                && let Some(variable) = self.model.variables.get(*id)
                && let Some(domain) = variable.domain.map(|domain| &self.model.domains[domain])
                && !domain.symbols.contains(symbol)
            {
                let values: Vec<_> =
                    domain.symbols.iter().map(|&symbol| self.model.symbols[symbol].as_str()).collect();
                return Err(Diagnostic::error(format!(
                    "`{}` is never {}",
                    variable.name, self.model.symbols[*symbol]
                ))
                .at(span)
                .note(format!("its values are {}", values.join(", "))));
            }
        }
        Ok(())
    }
}
