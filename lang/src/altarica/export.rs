//! A flat model as one AltaRica block. Order and grouping are kept, so a model that came from AltaRica
//! reads back as the same flat model and gives the same digits.

mod adapt;

use super::lexer::{is_identifier, quote};
use super::print::{Level, Printer, uncast};
use crate::gts::{DomainId, Expr, ExprKind, Instruction, Model, Policy, Role, Transition, Type, Value};
use crate::source::Diagnostic;

/// Refuses, with the reason, a model whose behaviour AltaRica cannot express.
pub fn export(model: &Model) -> Result<String, Diagnostic> {
    let (model, notes) = adapt::adapt(model)?;
    Ok(Printer::new(&model, spell).finish(|printer| {
        for note in notes {
            printer.put("// ").put(&note.replace(char::is_control, " ")).put("\n");
        }
        printer.domains();
        printer.put("block ").name(if model.name.is_empty() { "Model" } else { &model.name }).put("\n");
        printer.values();
        printer.events();
        printer.sections();
        printer.put("end\n");
    }))
}

/// A dot is part of a flat name, not a path, so it needs quotes too.
fn spell(name: &str) -> String {
    if is_identifier(name) { name.into() } else { quote(&name.replace(char::is_control, " ")) }
}

/// What follows the name of the event of a transition.
fn attributes(model: &Model, transition: &Transition) -> String {
    Printer::new(model, spell).finish(|printer| {
        printer.put(" (delay = ").delay(&transition.delay);
        if !is_literal(uncast(&transition.weight), 1.0) {
            printer.put(", expectation = ").stored(&transition.weight);
        }
        printer.put(if transition.policy == Policy::Memory { ", policy = memory)" } else { ")" });
    })
}

fn is_literal(expr: &Expr, number: f64) -> bool {
    matches!(expr.kind(), ExprKind::Constant(value) if value.to_f64() == number)
}

impl Printer<'_> {
    /// A value that goes into a place of a known type.
    fn stored(&mut self, value: &Expr) {
        self.expr(uncast(value), Level::If);
    }

    fn declare(&mut self, start: &str, ty: Type, domain: Option<DomainId>, name: &str) -> &mut Self {
        let model = self.model;
        match domain {
            Some(domain) => self.put(start).name(&model.domains[domain].name),
            None => self.put(start).put(&ty.to_string()),
        };
        self.put(" ").name(name)
    }

    fn domains(&mut self) {
        let model = self.model;
        for domain in &model.domains {
            self.put("domain ").name(&domain.name);
            for (index, &symbol) in domain.symbols.iter().enumerate() {
                self.put(if index == 0 { " {" } else { ", " }).value(Value::Symbol(symbol));
            }
            self.put("}\n");
        }
        self.put(if model.domains.is_empty() { "" } else { "\n" });
    }

    fn values(&mut self) {
        let model = self.model;
        for parameter in &model.parameters {
            self.declare("  parameter ", parameter.value.ty(), parameter.domain, &parameter.name);
            self.put(" = ").stored(&parameter.definition);
            self.put(";\n");
        }
        let mut levels = model.levels.iter().peekable();
        for (id, variable) in model.variables.iter().enumerate() {
            let level = levels.next_if(|level| level.variable == id);
            self.declare(
                if level.is_some() { "  continuous " } else { "  " },
                variable.ty,
                variable.domain,
                &variable.name,
            );
            self.put(if variable.role == Role::State { " (init = " } else { " (reset = " });
            match &variable.initial_definition {
                Some(definition) => self.stored(definition),
                None => self.value(variable.initial),
            }
            if let Some(level) = level {
                let attributes = [
                    (", rate = ", Some(&level.rate)),
                    (", min = ", level.min.as_ref()),
                    (", max = ", level.max.as_ref()),
                ];
                attributes
                    .iter()
                    .for_each(|(name, value)| value.iter().for_each(|it| self.put(name).stored(it)));
            }
            self.put(");\n");
        }
        for observer in &model.observers {
            self.declare("  observer ", observer.value.ty(), None, &observer.name);
            self.put(" = ").stored(&observer.value);
            self.put(";\n");
        }
    }

    fn events(&mut self) {
        let model = self.model;
        let mut examples = vec![None; model.events.len()];
        model.transitions.iter().for_each(|transition| examples[transition.event] = Some(transition));
        for (event, example) in model.events.iter().zip(examples) {
            let attributes = example.map(|transition| attributes(model, transition)).unwrap_or_default();
            self.put("  event ").name(&event.name).put(&attributes).put(";\n");
        }
    }

    fn sections(&mut self) {
        let model = self.model;
        self.put(if model.transitions.is_empty() { "" } else { "  transition\n" });
        for transition in &model.transitions {
            self.put("    ")
                .name(&model.events[transition.event].name)
                .put(": ")
                .expr(&transition.guard, Level::Or);
            self.put(" -> ").instruction(&transition.action);
            self.put("\n");
        }
        self.put(if model.assertion.is_empty() { "" } else { "  assertion\n" });
        for assignment in &model.assertion {
            self.put("    ");
            if !is_literal(&assignment.condition, 1.0) {
                self.put("if ").expr(&assignment.condition, Level::Or);
                self.put(" then ");
            }
            self.name(&model.variables[assignment.target].name).put(" := ").stored(&assignment.value);
            self.put(";\n");
        }
    }

    fn instruction(&mut self, instruction: &Instruction) {
        let model = self.model;
        match instruction {
            Instruction::Assign { target, value, .. } => {
                self.name(&model.variables[*target].name).put(" := ").stored(value);
                self.put(";");
            }
            Instruction::Block(parts) if parts.is_empty() => _ = self.put("skip;"),
            Instruction::Block(parts) => self.braced(parts),
            Instruction::Cases(cases, default) => {
                for (index, (condition, then)) in cases.iter().enumerate() {
                    self.put(if index == 0 { "if " } else { " else if " }).expr(condition, Level::Or);
                    self.put(" then ");
                    // Braces keep an inner `if` from taking the `else`.
                    match then {
                        Instruction::Cases(..) => self.braced(std::slice::from_ref(then)),
                        _ => self.instruction(then),
                    }
                }
                match &**default {
                    _ if cases.is_empty() => self.instruction(default),
                    Instruction::Block(parts) if parts.is_empty() => {}
                    _ => self.put(" else ").instruction(default),
                }
            }
            Instruction::Choice { .. } => unreachable!("choices have become transitions"),
        }
    }

    fn braced(&mut self, parts: &[Instruction]) {
        self.put("{");
        parts.iter().for_each(|part| self.put(" ").instruction(part));
        self.put(" }");
    }
}
