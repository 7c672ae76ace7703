//! What the front ends for lines, fault trees and state machines share: a flat model under
//! construction, with parameters that `--set` can change.

pub mod formula;
pub mod graph;
pub mod terms;
pub mod toml_file;

use crate::frontend::{Instance, Options};
use crate::gts::*;
use crate::source::{Diagnostic, Diagnostics, Source, Span, decimal_comma};
use rustc_hash::{FxHashMap, FxHashSet};

pub type Checked<T = Expr> = Result<T, Diagnostic>;

/// The most pieces that a model may expand to, where it grows faster than its text.
const MAX_PIECES: usize = 10_000_000;

/// The values that a parameter may take.
#[derive(Clone, Copy, PartialEq)]
pub enum Range {
    Any,
    Truth,
    Real,
    Probability,
    NotNegative,
    Positive,
    /// Both ends are included.
    Whole(i64, i64),
}

impl Range {
    /// `value`, which is constant, with the type of this range. `what` names it in a message.
    pub fn admit(self, value: Expr, what: &str) -> Checked {
        let found = value.value(&[])?;
        let (x, span) = (found.to_f64(), value.span().clone());
        let (fits, wanted) = match self {
            Self::Any => return Ok(value),
            Self::Truth => (x == 0.0 || x == 1.0, "true or false".into()),
            Self::Real => (x.is_finite(), "a finite number".into()),
            Self::Probability => ((0.0..=1.0).contains(&x), "a probability, from 0 to 1".into()),
            Self::NotNegative => (x.is_finite() && x >= 0.0, "a finite number, 0 or more".into()),
            Self::Positive => (x.is_finite() && x > 0.0, "a finite number above 0".into()),
            Self::Whole(low, high) => (
                x.fract() == 0.0 && (low as f64..=high as f64).contains(&x),
                format!("a whole number from {low} to {high}"),
            ),
        };
        if !fits || (found.ty() == Type::Boolean && self != Self::Truth) {
            let shown =
                if found.ty() == Type::Boolean { (x == 1.0).to_string() } else { Number(x).to_string() };
            return Err(Diagnostic::error(format!("{what} is {shown}, but must be {wanted}")).at(&span));
        }
        Ok(match self {
            Self::Truth => Expr::constant(Value::Boolean(x == 1.0), span),
            Self::Whole(..) if found.ty() == Type::Real => Expr::unary(UnaryOp::Truncate, value, span),
            Self::Whole(..) => value,
            _ => value.to_real(),
        })
    }
}

/// A state variable.
#[derive(Clone)]
pub struct Slot {
    pub id: VariableId,
    pub value: Expr,
}

impl Slot {
    pub fn assign(&self, value: Expr) -> Instruction {
        Instruction::Assign { target: self.id, value, span: self.value.span().clone() }
    }

    pub fn set(&self, truth: bool) -> Instruction {
        self.assign(Expr::boolean(truth))
    }

    pub fn put(&self, integer: i64) -> Instruction {
        self.assign(Expr::integer(integer))
    }

    pub fn is(&self, integer: i64) -> Expr {
        terms::compare(&self.value, BinaryOp::Equal, &Expr::integer(integer))
    }

    pub fn increment(&self) -> Instruction {
        self.assign(terms::sum([self.value.clone(), Expr::integer(1)]))
    }
}

/// Names that are given out once each.
#[derive(Default)]
pub struct Names(FxHashMap<String, usize>);

impl Names {
    /// A number is added if the name is taken. Quotes become `_`, since a property could not spell them.
    pub fn fresh(&mut self, wanted: &str) -> String {
        let wanted = &wanted.replace(|c: char| c == '\'' || c == '"' || c.is_control(), "_");
        let mut name = wanted.to_owned();
        while self.0.contains_key(&name) {
            let uses = self.0.entry(wanted.to_owned()).or_insert(1);
            *uses += 1;
            name = format!("{wanted}_{uses}");
        }
        self.0.insert(name.clone(), 1);
        name
    }
}

pub struct Builder<'a> {
    pub model: Model,
    warnings: Diagnostics,
    options: &'a Options,
    /// For each name that is set: the index of its last setting, and whether a parameter took it.
    settings: FxHashMap<&'a str, (usize, bool)>,
    /// The words of [`Options::questions`].
    asked: FxHashSet<&'a str>,
    names: Names,
    event_names: Names,
    budget: Budget,
}

/// Counts work that is not linear in the text, and refuses too much of it.
#[derive(Default)]
pub struct Budget {
    pieces: usize,
}

impl Budget {
    pub fn spend(&mut self, pieces: usize, span: &Span) -> Checked<()> {
        self.pieces = self.pieces.saturating_add(pieces);
        if self.pieces > MAX_PIECES {
            let message = format!("this model expands to more than {MAX_PIECES} pieces");
            return Err(Diagnostic::error(message).label(span, "the limit is passed here"));
        }
        Ok(())
    }
}

fn is_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

impl<'a> Builder<'a> {
    /// The model is named after its file.
    pub fn new(source: &Source, time: Time, options: &'a Options) -> Self {
        let file = source.name().rsplit(['/', '\\']).next().unwrap_or_default();
        let name = file.split('.').find(|part| !part.is_empty()).unwrap_or("model").to_owned();
        let settings = options.settings.iter().enumerate();
        let questions = options.questions.iter().flatten();
        Self {
            model: Model { name, time, ..Model::default() },
            warnings: Diagnostics::default(),
            options,
            settings: settings.map(|(index, setting)| (setting.name.as_str(), (index, false))).collect(),
            asked: questions.flat_map(|text| text.split(|c| !is_word(c))).collect(),
            names: Names::default(),
            event_names: Names::default(),
            budget: Budget::default(),
        }
    }

    pub fn warn(&mut self, warning: Diagnostic) {
        self.warnings.push(warning);
    }

    pub fn spend(&mut self, pieces: usize, span: &Span) -> Checked<()> {
        self.budget.spend(pieces, span)
    }

    /// Whether the study may look at the part of this name. If in doubt, it may.
    pub fn is_watched(&self, name: &str) -> bool {
        // These operators depend on the steps and the states themselves, so nothing may be left out.
        let sees_all = ["X", "filter", "deadlock"].iter().any(|word| self.asked.contains(word));
        let mut words = name.split(|c| !is_word(c)).filter(|word| !word.is_empty());
        self.options.questions.is_none() || sees_all || words.all(|word| self.asked.contains(word))
    }

    /// Reserves a name for a variable, a parameter or an observer.
    pub fn fresh(&mut self, name: &str) -> String {
        self.names.fresh(name)
    }

    /// The name that [`Self::fresh`] would give, which is not reserved yet.
    pub fn unused(&mut self, name: &str) -> String {
        let name = self.fresh(name);
        self.names.0.remove(&name);
        name
    }

    pub fn is_taken(&self, name: &str) -> bool {
        self.names.0.contains_key(name)
    }

    pub fn is_set(&self, name: &str) -> bool {
        self.settings.contains_key(name)
    }

    /// The value of the last setting for any of these names.
    pub fn setting(&mut self, names: &[&str]) -> Checked<Option<Expr>> {
        let mut last = None;
        for name in names {
            if let Some((index, used)) = self.settings.get_mut(*name) {
                (last, *used) = (last.max(Some(*index)), true);
            }
        }
        self.setting_at(last)
    }

    /// The value that a name is set to. Unless a parameter takes it too, the setting still counts as unused.
    pub fn peek_setting(&self, name: &str) -> Checked<Option<Expr>> {
        self.setting_at(self.settings.get(name).map(|setting| setting.0))
    }

    fn setting_at(&self, index: Option<usize>) -> Checked<Option<Expr>> {
        let Some(setting) = index.map(|index| &self.options.settings[index]) else { return Ok(None) };
        let source = Source::new(format!("--set {}", setting.name), &setting.value);
        let value = formula::constant(&formula::Text::of(&source.whole()))?.value(&[])?;
        Ok(Some(Expr::constant(value, source.whole())))
    }

    /// A parameter with the first of `names`; a setting for any of them replaces `default`.
    pub fn parameter(&mut self, names: &[&str], default: Expr, range: Range) -> Checked {
        let (what, span) = (format!("`{}`", names[0]), default.span().clone());
        let default = range.admit(default, &what)?;
        let definition = self.setting(names)?.map_or(Ok(default), |value| range.admit(value, &what))?;
        let (value, id, name) = (definition.value(&[])?, self.model.parameters.len(), self.fresh(names[0]));
        self.model.parameters.push(Parameter { name, value, definition, domain: None, span: span.clone() });
        Ok(Expr::parameter(id, value, span))
    }

    /// A state variable. `name` comes from [`Self::fresh`], and `initial` is constant.
    pub fn state(&mut self, name: String, initial: &Expr, range: Option<(i64, i64)>, span: &Span) -> Slot {
        let (id, ty) = (self.model.variables.len(), initial.ty());
        self.model.variables.push(Variable {
            name,
            role: Role::State,
            ty,
            domain: None,
            range,
            initial: initial.constant_value().expect("initial values are checked constants"),
            initial_definition: (!matches!(initial.kind(), ExprKind::Constant(_))).then(|| initial.clone()),
            span: span.clone(),
        });
        Slot { id, value: Expr::variable(id, ty, span.clone()) }
    }

    /// A Boolean state variable that starts false.
    pub fn flag(&mut self, name: &str, span: &Span) -> Slot {
        let name = self.fresh(name);
        self.state(name, &Expr::boolean(false), None, span)
    }

    /// An Integer state variable that starts at 0.
    pub fn counter(&mut self, name: &str, range: (i64, i64), span: &Span) -> Slot {
        let name = self.fresh(name);
        self.state(name, &Expr::integer(0), Some(range), span)
    }

    /// A flow variable that always equals `value`. `name` comes from [`Self::fresh`].
    pub fn flow(&mut self, name: String, value: Expr, span: &Span) -> Expr {
        let slot =
            self.state(name, &Expr::constant(Value::from_word(value.ty(), 0), span.clone()), None, span);
        self.model.variables[slot.id].role = Role::Flow;
        let condition = Expr::boolean(true);
        self.model.assertion.push(FlowAssignment { condition, target: slot.id, value, span: span.clone() });
        slot.value
    }

    /// `value`, through a flow variable if it is not small, so that it can be used in many places.
    pub fn shared(&mut self, name: &str, value: Expr, span: &Span) -> Expr {
        if value.size() <= 4 {
            return value;
        }
        let name = self.fresh(name);
        self.flow(name, value, span)
    }

    pub fn transition(&mut self, name: &str, guard: Expr, delay: Delay, action: Instruction, span: &Span) {
        self.model.transitions.push(Transition {
            event: self.model.events.len(),
            guard,
            delay,
            weight: Expr::real(1.0),
            policy: Policy::Restart,
            action,
            span: span.clone(),
        });
        self.model.events.push(Event { name: self.event_names.fresh(name), span: span.clone() });
    }

    pub fn observe(&mut self, name: String, value: Expr, span: &Span) {
        self.model.observers.push(Observer { name, value, span: span.clone() });
    }

    pub fn define(&mut self, name: String, value: Expr, span: &Span) {
        self.model.definitions.push(Observer { name, value, span: span.clone() });
    }

    /// Refuses the first setting that no parameter took.
    pub fn check_settings(&self) -> Checked<()> {
        let unused = self.settings.iter().filter(|(_, (_, used))| !used);
        let Some((name, _)) = unused.min_by_key(|(_, (index, _))| index) else { return Ok(()) };
        let known = self.model.parameters.iter().map(|parameter| parameter.name.as_str());
        let error = Diagnostic::error(format!("the model has no parameter `{name}` to set"));
        let prefix = format!("{name}.");
        let mut listed: Vec<_> = known.clone().filter(|known| known.starts_with(&prefix)).collect();
        if listed.is_empty() {
            listed = known.clone().take(13).collect();
        }
        if let Some(more) = listed.get_mut(12) {
            *more = "...";
        }
        Err(match listed[..] {
            [] => error.note("it has none"),
            _ => error.suggest(name, known).note(format!("it has {}", listed.join(", "))),
        })
    }

    pub fn finish(self) -> Checked<Instance> {
        self.check_settings()?;
        Ok(Instance { model: self.model, warnings: self.warnings, time_unit: None })
    }
}

/// The file of a model that is always one file. `what` is the kind of model, with its article.
pub fn only_file<'a>(sources: &'a [Source], options: &Options, what: &str) -> Checked<&'a Source> {
    match (sources, &options.top) {
        ([source], None) => Ok(source),
        ([_], Some(_)) => Err(Diagnostic::error(format!("--top has no meaning for {what}"))),
        _ => Err(Diagnostic::error(format!("{what} is one file, but {} were given", sources.len()))),
    }
}

/// What to say of a character that word processors put in place of a plain one, or that a terminal adds.
pub fn typographic(text: &str) -> Option<&'static str> {
    text.chars().find_map(|character| match character {
        '“' | '”' | '„' | '‘' | '’' => Some("this is a typographic quote; type a plain one"),
        '−' | '–' | '—' => Some("this is a typographic minus or dash; type a plain `-`"),
        '\x1b' => Some("this starts a colour code of a terminal; save the model as plain text"),
        _ => None,
    })
}

/// Adds the likely cause of a syntax error in `text`, if it is the way that it was typed.
pub fn explain_typing(error: Diagnostic, text: &str) -> Diagnostic {
    match typographic(text) {
        Some(help) => error.help(help),
        None if decimal_comma::within(&Source::new("", text).whole()).next().is_some() => {
            error.help("a number is written with a decimal point, not a decimal comma")
        }
        None => error,
    }
}
