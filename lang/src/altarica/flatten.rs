//! From the tree of objects to the flat model. The text of a class is read again for each instance.

mod attributes;
mod events;
mod flows;
mod instructions;
mod names;
mod paths;
mod settings;
mod synchronise;
mod unused;
mod values;

use super::arrays::Locals;
use super::ast::{Body, Routine};
use super::definitions::Definitions;
use super::layout::Layouts;
use super::limits::{MAX_DIMENSIONS, MAX_TERMS, too_large};
use super::objects::{Answers, MAIN, ObjectId, Objects};
use super::project::Project;
use super::report::{Report, declared_twice};
use super::typing::Scope;
use crate::frontend::{Options, Setting};
use crate::gts::unfold::Unfolder;
use crate::gts::{Expr, Model, SymbolId};
use crate::source::{Diagnostic, Diagnostics, Span};
use crate::table::Table;
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;
use std::sync::Arc;

/// The index in the flat model of an object's first member of each kind.
#[derive(Clone, Copy, Default)]
struct Base {
    variable: usize,
    parameter: usize,
    observer: usize,
    event: usize,
}

/// What the expression being read may depend on.
#[derive(Clone, Copy, PartialEq)]
enum Readable {
    Parameters,
    Variables,
    Observers,
}

/// The value of an argument.
#[derive(Clone)]
enum Bound {
    Value(Expr),
    Record(ObjectId),
}

struct Flattener<'a> {
    project: &'a Project,
    definitions: &'a Definitions<'a>,
    objects: Objects<'a>,
    /// The objects in the order of the flat model.
    order: Vec<ObjectId>,
    bases: Vec<Base>,
    overrides: attributes::Overrides<'a>,
    values: values::Values,
    model: Model,
    /// The object of each variable, and whether its role is known.
    variables: Vec<(ObjectId, bool)>,
    /// The object in whose text names are being looked up.
    here: ObjectId,
    readable: Readable,
    /// Whether the expression being read is a value from outside the model.
    in_setting: bool,
    /// The operators and functions being expanded, with their arguments.
    calls: Vec<(&'a Routine, Vec<Bound>)>,
    /// The operators and functions that have been expanded.
    called: FxHashSet<*const Routine>,
    /// For the outermost call being expanded: the summed depth of the open bodies, and the terms of all its bodies.
    expansion: (u32, u64),
    locals: Locals,
    has_tables: bool,
    /// By object and index: the tables that have been read, and the files that settings give.
    tables: FxHashMap<(ObjectId, usize), Option<Arc<Table>>>,
    table_settings: FxHashMap<(ObjectId, usize), String>,
    /// The texts of cells that are in no domain.
    texts: FxHashMap<String, SymbolId>,
}

/// The model and its warnings.
pub fn flatten(
    project: &Project,
    main: &str,
    options: &Options,
) -> Result<(Model, Diagnostics), Diagnostics> {
    let (mut empty, mut report) = (Model::default(), Report::default());
    let mut definitions = Definitions::new(&project.items, &mut empty, &mut report);
    definitions.library = &project.library;
    let main = definitions.main(Some(main))?;
    let mut work = Work::default();
    let (model, mut warnings) =
        flatten_body(project, &definitions, main, &options.settings, empty.clone(), report, &mut work)?;
    if options.check_unused {
        warnings.0.extend(unused::check(project, &definitions, &empty, work));
    }
    Ok((model, warnings))
}

/// What has been flattened so far.
#[derive(Default)]
struct Work {
    bodies: FxHashSet<*const Body>,
    routines: FxHashSet<*const Routine>,
    terms: u64,
}

/// `model` has the domains and the symbols, and nothing else yet.
fn flatten_body<'a>(
    project: &'a Project,
    definitions: &'a Definitions<'a>,
    main: &'a Body,
    settings: &[Setting],
    mut model: Model,
    mut report: Report,
    work: &mut Work,
) -> Result<(Model, Diagnostics), Diagnostics> {
    model.name = main.name.text.to_string();
    let mut layouts = Layouts::new(definitions, &mut report);
    let (top_level, layout) = (layouts.top_level(), layouts.of(main, &main.name));
    work.bodies.extend(std::mem::take(&mut layouts.read));
    let errors = |report: Report| report.finish().unwrap_or_else(|errors| errors);
    let Some(layout) = layout else { return Err(errors(report)) };
    // See `objects::elements`. What is wrong in a round may be right in the next, so only the last one reports.
    let (mut known, mut round) = (Rc::new(Answers::default()), 0);
    let mut flattener = loop {
        let objects =
            Objects::new(top_level.clone(), layout.clone(), &main.name.span, report.clone(), known.clone());
        let mut flattener = Flattener::new(project, definitions, objects.map_err(errors)?, model.clone());
        flattener.number_members();
        flattener.collect_overrides();
        flattener.parameters(settings);
        let (answers, open) = flattener.answers();
        if answers == *known {
            let report = &mut flattener.objects.report;
            open.filter(|_| !report.has_errors()).into_iter().for_each(|error| report.push(error));
            break flattener;
        } else if round == 2 * MAX_DIMENSIONS {
            let message = format!(
                "the sizes of the arrays depend on one another in a circle, or more than {MAX_DIMENSIONS} deep"
            );
            return Err(Diagnostic::error(message).at(&main.name.span).into());
        }
        (known, round) = (Rc::new(answers), round + 1);
    };
    flattener.list_tables();
    flattener.variables();
    flattener.observers();
    flattener.assertion();
    flattener.transitions();
    if !flattener.objects.report.has_errors() {
        flattener.check_flat_names();
        flattener.check_levels();
        flattener.lint(project);
    }
    work.routines.extend(flattener.called);
    work.terms += flattener.objects.terms;
    let warnings = flattener.objects.report.finish()?;
    Ok((flattener.model, warnings))
}

impl<'a> Flattener<'a> {
    fn new(
        project: &'a Project,
        definitions: &'a Definitions<'a>,
        objects: Objects<'a>,
        model: Model,
    ) -> Self {
        Self {
            project,
            definitions,
            order: objects.in_order(),
            bases: vec![Base::default(); objects.list.len()],
            has_tables: objects.list.iter().any(|object| !object.layout.tables.is_empty()),
            objects,
            overrides: Default::default(),
            values: Default::default(),
            model,
            variables: Vec::new(),
            here: MAIN,
            readable: Readable::Parameters,
            in_setting: false,
            calls: Vec::new(),
            called: FxHashSet::default(),
            expansion: (0, 0),
            locals: Locals::default(),
            tables: FxHashMap::default(),
            table_settings: FxHashMap::default(),
            texts: FxHashMap::default(),
        }
    }

    /// Refuses the uses of levels and of `time()` that cannot be followed exactly.
    fn check_levels(&mut self) {
        if self.model.depends_on_date()
            && let Err(error) = Unfolder::new(&self.model).and_then(|mut unfolder| unfolder.observers())
        {
            self.objects.report.push(error);
        }
    }

    fn number_members(&mut self) {
        let mut next = Base::default();
        for &object in &self.order {
            let layout = &self.objects.list[object].layout;
            self.bases[object] = next;
            next.variable += layout.variables.len();
            next.parameter += layout.parameters.len();
            next.observer += layout.observers.len();
            next.event += layout.events.len();
        }
        self.model.variables.reserve_exact(next.variable);
        self.model.parameters.reserve_exact(next.parameter);
    }

    /// Calls `visit` in the scope of each object.
    fn each_object(&mut self, mut visit: impl FnMut(&mut Self, ObjectId)) {
        for index in 0..self.order.len() {
            self.here = self.order[index];
            visit(self, self.order[index]);
        }
    }

    fn flat_name(&self, object: ObjectId, name: &str) -> String {
        match &self.objects.list[object] {
            element if element.layout.only.is_some() => self.objects.name(object).into(),
            holder => [&holder.prefix, name].concat(),
        }
    }

    /// Counts terms that the text does not show: those of calls, synchronisations and conditions.
    fn spend(&mut self, terms: u64, span: &Span) -> Option<()> {
        let before = self.objects.terms;
        self.objects.terms = before.saturating_add(terms);
        if before <= MAX_TERMS && self.objects.terms > MAX_TERMS {
            self.report(too_large(MAX_TERMS, "terms", span));
        }
        (self.objects.terms <= MAX_TERMS).then_some(())
    }

    /// Two members can only get one flat name through a quoted dot or bracket, or from the top level.
    fn check_flat_names(&mut self) {
        let mut layouts = self.objects.list.iter().map(|object| &object.layout);
        if self.definitions.parameters.is_empty() && !layouts.any(|layout| layout.has_dotted_name) {
            return;
        }
        let model = &self.model;
        let parameters = model.parameters.iter().map(|parameter| (0, &parameter.name, &parameter.span));
        let variables = model.variables.iter().map(|variable| (0, &variable.name, &variable.span));
        let observers = model.observers.iter().map(|observer| (1, &observer.name, &observer.span));
        let events = model.events.iter().map(|event| (2, &event.name, &event.span));
        let mut seen = FxHashMap::default();
        for (space, name, span) in parameters.chain(variables).chain(observers).chain(events) {
            if let Some(first) = seen.insert((space, name), span)
                && self.objects.report.is_news(span)
            {
                self.objects
                    .report
                    .push(declared_twice(name, span, first).note("both get this name in the flat model"));
            }
        }
    }

    fn lint(&mut self, project: &Project) {
        let is_bundled = |warning: &Diagnostic| {
            warning
                .labels
                .first()
                .and_then(|label| label.0.source())
                .is_some_and(|source| project.bundled.contains(source))
        };
        for (flow, warning) in super::lint::unassigned_flows(&self.model) {
            self.objects.fail::<()>(self.variables[flow].0, warning);
        }
        // A pattern has transitions that only some of its uses need.
        for warning in
            super::lint::dead_guards(&self.model).into_iter().filter(|warning| !is_bundled(warning))
        {
            self.objects.report.push(warning);
        }
    }
}
