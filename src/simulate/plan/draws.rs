//! The draws of `sample`, in actions and in initial values.

use crate::simulate::laws;
use crate::simulate::random::{self, Stream};
use guardsim_lang::gts::{Expr, ExprKind, Fault, Law, Model, Type, VariableId, Word};

/// The initial value of a variable, where variable k stands for draw k.
struct Initial {
    variable: VariableId,
    /// Of its stream, which depends on its name alone.
    key: u128,
    /// Each may read the draws before it. It comes with its arguments, if those are constant and sound.
    draws: Vec<(Expr, Option<Vec<f64>>)>,
    value: Expr,
}

#[derive(Default)]
pub struct Draws {
    /// Each law that an action draws from, with its number of arguments.
    pub laws: Vec<(Law, usize)>,
    initial: Vec<Initial>,
}

/// Replaces each draw by a variable, and lists them.
fn hoist(expr: &Expr, draws: &mut Vec<Expr>) -> Expr {
    if !expr.draws() {
        return expr.clone();
    }
    let inner = expr.map_operands(|operand| hoist(operand, draws));
    if !matches!(expr.kind(), ExprKind::Sample(..)) {
        return inner;
    }
    draws.push(inner);
    Expr::variable(draws.len() - 1, Type::Real, expr.span().clone())
}

/// `None` if the arguments are at fault.
#[inline]
pub fn sample(law: Law, arguments: &[f64], stream: &mut Stream) -> Option<f64> {
    law.check_sample(arguments).is_ok().then(|| draw_checked(law, arguments, stream))
}

#[inline]
fn draw_checked(law: Law, arguments: &[f64], stream: &mut Stream) -> f64 {
    let drawn = laws::draw(law, arguments.len(), |index| arguments[index], stream);
    if law == Law::Exponential { drawn / arguments[0].abs() } else { drawn }
}

impl Draws {
    pub fn new(model: &Model) -> Self {
        let mut this = Self::default();
        for transition in &model.transitions {
            let mut draws = Vec::new();
            transition.action.for_each_expr(&mut |expr| _ = expr.draws().then(|| hoist(expr, &mut draws)));
            for draw in draws {
                if let ExprKind::Sample(law, arguments) = draw.kind()
                    && !this.laws.contains(&(*law, arguments.len()))
                {
                    this.laws.push((*law, arguments.len()));
                }
            }
        }
        for (variable, declared) in model.variables.iter().enumerate() {
            if let Some(definition) = declared.initial_definition.as_ref().filter(|it| it.draws()) {
                let mut draws = Vec::new();
                let value = hoist(definition, &mut draws).folded();
                let draws = draws.iter().map(|draw| (draw.clone(), draw.sample_arguments())).collect();
                this.initial.push(Initial { variable, key: random::key(0, &declared.name), draws, value });
            }
        }
        this
    }

    /// Whether each history has an initial state of its own.
    #[inline]
    pub fn has_initial(&self) -> bool {
        !self.initial.is_empty()
    }

    /// Draws the initial values of the history whose first stream starts at `origin`.
    pub fn draw_initial(&self, model: &Model, memory: &mut [Word], origin: u128) -> Result<(), Fault> {
        let (mut drawn, mut arguments) = (Vec::new(), Vec::new());
        for Initial { variable, key, draws, value } in &self.initial {
            let mut stream = Stream::new(origin.wrapping_mul(*key));
            drawn.clear();
            for (draw, constant) in draws {
                let ExprKind::Sample(law, operands) = draw.kind() else { continue };
                if let Some(arguments) = constant {
                    drawn.push(draw_checked(*law, arguments, &mut stream).to_bits());
                    continue;
                }
                arguments.clear();
                operands
                    .iter()
                    .try_for_each(|operand| operand.number(&drawn).map(|number| arguments.push(number)))?;
                // Evaluating the draw says what is wrong with it.
                drawn.push(
                    sample(*law, &arguments, &mut stream)
                        .map_or_else(|| draw.eval(&drawn), |it| Ok(it.to_bits()))?,
                );
            }
            memory[*variable] = value.eval(&drawn)?;
            if value.ty() == Type::Real && f64::from_bits(memory[*variable]).is_nan() {
                return Err(Fault::new(
                    value.span(),
                    format!("`{}` starts as no number", model.variables[*variable].name),
                ));
            }
        }
        Ok(())
    }
}
