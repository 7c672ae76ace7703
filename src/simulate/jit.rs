//! Runs the code of a plan as machine code, made by Cranelift. All the crate's `unsafe` is here.
#![allow(unsafe_code)]

mod locations;
mod translate;

use super::code::{Operator, Routine, RoutineKind, Service, Shape, Status};
use super::plan::Plan;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::Module;
use guardsim_lang::gts::{Law, Word};
use rayon::prelude::*;
use std::sync::{Arc, Mutex, PoisonError};

/// Compiling takes about 5 microseconds and up to 1 kB for each.
const MAX_OPERATIONS: usize = 2_000_000;

/// A compiled shape: memory, the routine's record, the context, and the routine's number.
type Function = unsafe extern "C" fn(*mut Word, *const Word, *const Context, usize) -> Status;

/// Compiled code reads this, as it does [`Entry`], by the offsets of its fields.
#[repr(C)]
struct Context<'a> {
    routines: *const Entry,
    records: *const Word,
    plan: &'a Plan,
}

/// A routine: its function, and where its record starts, in words.
#[repr(C)]
struct Entry {
    function: Function,
    record: u32,
    shape: u32,
}

/// The machine code of some shapes, freed with its last user.
struct MachineCode {
    /// Compiled code points at the operators in here.
    shapes: Arc<[Shape]>,
    functions: Vec<Function>,
    module: Mutex<Option<JITModule>>,
}

impl Drop for MachineCode {
    fn drop(&mut self) {
        if let Some(module) = self.module.get_mut().unwrap_or_else(PoisonError::into_inner).take() {
            // SAFETY: every copy of a function pointer is in a `Compiled`, which keeps this alive.
            unsafe { module.free_memory() }
        }
    }
}

/// Keeps recent machine code, so that a study compiles once for all points of the same structure.
#[derive(Default)]
pub struct CodeCache(Mutex<Vec<Arc<MachineCode>>>);

impl CodeCache {
    const CAPACITY: usize = 8;

    fn get(&self, shapes: &[Shape]) -> Result<Arc<MachineCode>, String> {
        let recent = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(code) = recent().iter().find(|code| *code.shapes == *shapes) {
            return Ok(code.clone());
        }
        let code = Arc::new(compile(shapes.into())?);
        let mut recent = recent();
        recent.truncate(Self::CAPACITY - 1);
        recent.insert(0, code.clone());
        Ok(code)
    }
}

fn compile(shapes: Arc<[Shape]>) -> Result<MachineCode, String> {
    if shapes.iter().map(|shape| shape.body.ops.len()).sum::<usize>() > MAX_OPERATIONS {
        return Err("the model has too many unlike parts".into());
    }
    let text = |error: &dyn std::fmt::Display| error.to_string();
    let mut flags = settings::builder();
    let verify = if cfg!(debug_assertions) { "true" } else { "false" };
    // A routine with many live values has a frame of several pages, which must be probed.
    let chosen = [
        ("opt_level", "speed"),
        ("enable_verifier", verify),
        ("enable_probestack", "true"),
        ("probestack_strategy", "inline"),
        ("unwind_info", "false"),
    ];
    chosen.iter().try_for_each(|(name, value)| flags.set(name, value)).map_err(|error| text(&error))?;
    let isa =
        cranelift_native::builder()?.finish(settings::Flags::new(flags)).map_err(|error| text(&error))?;
    if isa.pointer_bits() != 64 {
        return Err("this is not a 64-bit machine".into());
    }
    let bodies = shapes.par_iter().map_init(cranelift_codegen::Context::new, |context, shape| {
        context.clear();
        context.func = translate::translate(shape, &shapes, &*isa);
        let code = context
            .compile(&*isa, &mut ControlPlane::default())
            .map_err(|error| format!("{:?}", error.inner))?;
        // Calls go through addresses that are in the code, so there is nothing to link.
        if code.buffer.relocs().is_empty() {
            Ok(code.code_buffer().to_vec())
        } else {
            Err("this processor needs a library call".to_owned())
        }
    });
    let bodies = bodies.collect::<Result<Vec<_>, String>>()?;
    let signature = translate::signature(&*isa);
    let mut module = JITModule::new(JITBuilder::with_isa(isa, cranelift_module::default_libcall_names()));
    let mut ids = Vec::new();
    for body in &bodies {
        let id = module.declare_anonymous_function(&signature).map_err(|error| text(&error))?;
        module.define_function_bytes(id, 32, body, &[]).map_err(|error| text(&error))?;
        ids.push(id);
    }
    module.finalize_definitions().map_err(|error| text(&error))?;
    // SAFETY: each was compiled with `translate::signature`, which is that of `Function`.
    let function =
        |id| unsafe { std::mem::transmute::<*const u8, Function>(module.get_finalized_function(id)) };
    let functions = ids.into_iter().map(function).collect();
    Ok(MachineCode { shapes, functions, module: Mutex::new(Some(module)) })
}

pub struct Compiled {
    routines: Vec<Entry>,
    _code: Arc<MachineCode>,
}

impl Compiled {
    /// Fails, with the reason, where machine code cannot be made or may not run.
    pub fn new(plan: &Plan, cache: &CodeCache) -> Result<Self, String> {
        let code = cache.get(&plan.code.shapes)?;
        let entry = |routine: &Routine| Entry {
            function: code.functions[routine.shape as usize],
            record: routine.record,
            shape: routine.shape,
        };
        Ok(Self { routines: plan.code.routines.iter().map(entry).collect(), _code: code })
    }

    #[inline(always)]
    pub fn run(&self, plan: &Plan, routine: usize, memory: &mut [Word]) -> Status {
        let Entry { function, record, shape } = self.routines[routine];
        let context = Context { routines: self.routines.as_ptr(), records: plan.code.records.as_ptr(), plan };
        assert!(
            memory.len() >= plan.layout.size && plan.code.shapes[shape as usize].kind == RoutineKind::Loop
        );
        // SAFETY: `Simulator` pairs this with the plan it was made from. The code reads the routine's own
        // record, and touches the addresses that the interpreter touches, with bounds checks, for the same
        // operations: those of the layout, or those kept in the schedule's lists.
        unsafe { function(memory.as_mut_ptr(), context.records.add(record as usize), &context, routine) }
    }
}

/// The address of a function of memory, context and argument that does a service and returns 1 on a fault.
fn service_address(service: Service) -> usize {
    macro_rules! entry {
        ($service:expr) => {{
            unsafe extern "C" fn entry(memory: *mut Word, context: &Context, argument: usize) -> Word {
                // SAFETY: compiled code passes on what `Compiled::run` gave it, and holds no borrow.
                let memory = unsafe { std::slice::from_raw_parts_mut(memory, context.plan.layout.size) };
                (!context.plan.serve($service, memory, argument)).into()
            }
            entry as *const () as usize
        }};
    }
    macro_rules! entries {
        ($($name:ident),*; $($law:ident),*) => {
            match service {
                $(Service::$name => entry!(Service::$name),)*
                $(Service::Draw(Law::$law) => entry!(Service::Draw(Law::$law)),)*
                Service::Draw(Law::Derived(_)) => unreachable!("the code draws from the base law"),
            }
        };
    }
    entries!(
        StartClock, StopClock, RescaleClocks, VacateSlot, RefreshSlot, RefreshEntry, MarkReaders, MarkWatchers, Evaluate,
        SolveLoop, LogDrawAhead, ChooseDue, FinishExponential, Sample, MakeChanges, ChangeRate, AssignLevel, Compare,
        Follow;
        Dirac, Exponential, Uniform, Weibull, Constant, Lognormal, Normal, Gamma, Erlang, Triangular, Curve, Step
    )
}

extern "C" fn draw_power(base: f64, exponent: f64) -> f64 {
    super::laws::pow(base, exponent)
}

/// Applies an operator that has no machine instruction. Returns 1 if it fails.
extern "C" fn apply_operator(
    operator: &Operator,
    left: Word,
    right: Word,
    result: &mut std::mem::MaybeUninit<Word>,
) -> Word {
    let value = operator.apply(left, right);
    result.write(value.unwrap_or(0));
    value.is_none().into()
}
