//! The set of states, each packed into as few words as its variables need. Flows are not stored.

use super::code::Stop;
use super::rules::Rules;
use guardsim_lang::gts::{Role, Type, VariableId, Word};
use hashbrown::HashTable;

/// The bits that an Integer with no range has at first. It gets more when it needs them.
const FIRST_WIDTH: u32 = 4;

#[derive(Clone, Copy, Default)]
struct Field {
    word: usize,
    shift: u32,
    bits: u32,
    mask: u64,
    /// What is stored is the value less this.
    low: Word,
    is_real: bool,
}

#[derive(Clone)]
pub struct Layout {
    /// One for each word of a state; that of a flow is not used.
    fields: Vec<Field>,
    stored: Vec<VariableId>,
    pub words: usize,
}

impl Layout {
    pub fn new(rules: &Rules) -> Self {
        let model = rules.model;
        let field = |variable: &guardsim_lang::gts::Variable| {
            let symbols = variable
                .domain
                .map(|domain| model.domains[domain].symbols.iter().map(|&symbol| symbol as i64));
            let (low, high) = match (variable.ty, variable.range, symbols) {
                (Type::Boolean, ..) => (0, 1),
                (Type::Real, ..) => (0, -1),
                (_, Some(range), _) => range,
                (_, _, Some(symbols)) => (symbols.clone().min().unwrap_or(0), symbols.max().unwrap_or(0)),
                _ => {
                    let low = (variable.initial.word() as i64).wrapping_sub(1 << (FIRST_WIDTH - 1));
                    (low, low.wrapping_add((1 << FIRST_WIDTH) - 1))
                }
            };
            let bits = (u64::BITS - high.wrapping_sub(low).leading_zeros()).max(1);
            Field { bits, low: low as Word, is_real: variable.ty == Type::Real, ..Field::default() }
        };
        let clocks =
            rules.clocks.iter().map(|clock| Field { bits: clock.last.ilog2() + 1, ..Field::default() });
        let is_stored = |&id: &usize| model.variables.get(id).is_none_or(|it| it.role == Role::State);
        let stored = (0..rules.width()).filter(is_stored).collect();
        Self { fields: model.variables.iter().map(field).chain(clocks).collect(), stored, words: 0 }
            .arranged()
    }

    fn arranged(mut self) -> Self {
        let (mut word, mut shift) = (0, 0);
        for &variable in &self.stored {
            let field = &mut self.fields[variable];
            if shift + field.bits > u64::BITS {
                (word, shift) = (word + 1, 0);
            }
            (field.word, field.shift, field.mask) = (word, shift, u64::MAX >> (u64::BITS - field.bits));
            shift += field.bits;
        }
        self.words = word + 1;
        self
    }

    /// A layout in which the variable can also have this value.
    fn widened(&self, variable: VariableId, value: Word) -> Self {
        let mut wider = self.clone();
        let field = &mut wider.fields[variable];
        while field.bits < u64::BITS && value.wrapping_sub(field.low) >> field.bits != 0 {
            let bits = (2 * field.bits).min(u64::BITS);
            field.low = field.low.wrapping_sub((1 << (bits - 1)) - (1 << (field.bits - 1)));
            field.bits = bits;
        }
        wider.arranged()
    }

    #[inline]
    pub fn set(&self, packed: &mut [u64], variable: VariableId, value: Word) -> Result<(), Stop> {
        let field = &self.fields[variable];
        // Zero and minus zero are one value.
        let offset = if field.is_real && value << 1 == 0 { 0 } else { value.wrapping_sub(field.low) };
        if offset > field.mask {
            return Err(Stop::Narrow(variable, value));
        }
        packed[field.word] = packed[field.word] & !(field.mask << field.shift) | offset << field.shift;
        Ok(())
    }

    /// `packed` must be zeros or another state.
    #[inline]
    pub fn pack(&self, state: &[Word], packed: &mut [u64]) -> Result<(), Stop> {
        self.stored.iter().try_for_each(|&variable| self.set(packed, variable, state[variable]))
    }

    #[inline]
    fn unpack(&self, packed: &[u64], state: &mut [Word]) {
        for &variable in &self.stored {
            let (field, Some(word)) = (&self.fields[variable], state.get_mut(variable)) else { break };
            *word = (packed[field.word] >> field.shift & field.mask).wrapping_add(field.low);
        }
    }
}

/// States are numbered in the order in which they were added.
pub struct States {
    pub layout: Layout,
    packed: Vec<u64>,
    table: HashTable<u32>,
}

#[inline]
fn hash(packed: &[u64]) -> u64 {
    packed.iter().fold(0x2545_f491_4f6c_dd1d, |hash, &word| {
        let product = u128::from(hash ^ word) * 0x9e37_79b9_7f4a_7c15;
        (product >> 64) as u64 ^ product as u64
    })
}

impl States {
    pub fn new(layout: Layout) -> Self {
        Self { layout, packed: Vec::new(), table: HashTable::new() }
    }

    pub fn len(&self) -> usize {
        self.packed.len() / self.layout.words
    }

    #[inline]
    pub fn packed(&self, id: usize) -> &[u64] {
        &self.packed[id * self.layout.words..][..self.layout.words]
    }

    /// Writes the state variables, and the clocks if there is room. Leaves the flows as they are.
    #[inline]
    pub fn unpack(&self, id: usize, state: &mut [Word]) {
        self.layout.unpack(self.packed(id), state);
    }

    #[inline]
    pub fn find(&self, packed: &[u64]) -> Option<u32> {
        self.table
            .find(hash(packed), |&id| self.packed(id as usize).iter().zip(packed).all(|(a, b)| a == b))
            .copied()
    }

    pub fn add_packed(&mut self, packed: &[u64]) -> u32 {
        if let Some(id) = self.find(packed) {
            return id;
        }
        let (id, words) = (self.table.len() as u32, self.layout.words);
        self.packed.extend_from_slice(packed);
        self.table.insert_unique(hash(packed), id, |&id| hash(&self.packed[id as usize * words..][..words]));
        id
    }

    pub fn add(&mut self, state: &[Word]) -> u32 {
        loop {
            let mut packed = vec![0; self.layout.words];
            match self.layout.pack(state, &mut packed) {
                Err(Stop::Narrow(variable, value)) => self.widen(variable, value),
                _ => return self.add_packed(&packed),
            }
        }
    }

    /// Packs every state again, so that the variable can also have this value.
    pub fn widen(&mut self, variable: VariableId, value: Word) {
        let mut wider = Self::new(self.layout.widened(variable, value));
        let mut state = vec![0; self.layout.fields.len()];
        for id in 0..self.len() {
            self.unpack(id, &mut state);
            wider.add(&state);
        }
        *self = wider;
    }

    /// Gives back the memory of the index. No state can be found or added afterwards.
    pub fn close(&mut self) {
        self.table = HashTable::new();
    }
}
