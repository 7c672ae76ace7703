//! Code that looks up the solution of a loop of flows, and solves it only if it is not in the table.

use super::Lowering;
use crate::simulate::code::{Address, Operator, Val};
use crate::simulate::plan::memo::Memo;
use guardsim_lang::gts::{NaryOp, Type};
use std::collections::BTreeMap;

pub type Values = BTreeMap<Address, Val>;

/// 2^64 over the golden ratio: the high bits of a product with it depend on all bits of the other factor.
const SCATTER: u64 = 0x9e37_79b9_7f4a_7c15;
const IN_USE: u64 = 1 << 63;

impl Lowering<'_> {
    /// The last value goes in the lowest bit.
    fn pack(&mut self, values: Vec<Val>) -> Val {
        let word = values.into_iter().reduce(|word, value| {
            let doubled = self.code.add(word, word);
            self.code.add(doubled, value)
        });
        word.unwrap_or(Val::Known(0))
    }

    pub(super) fn recall(&mut self, memo: &Memo, solve: impl FnOnce(&mut Self) -> Values) -> Values {
        let variables = &self.plan.model.variables;
        let key = |cells: &Vec<Address>| {
            let values = cells.iter().map(|&cell| self.read(cell, Type::Integer)).collect();
            self.pack(values)
        };
        let mut keys: Vec<_> = memo.inputs.iter().map(key).collect();
        let code = &mut self.code;
        keys[0] = code.add(keys[0], Val::Known(IN_USE));
        let hash = keys.iter().fold(Val::Known(0), |hash, &key| {
            let turned = code.compute(Operator::RotateRight, hash, Val::Known(32));
            let sum = code.add(turned, key);
            code.compute(Operator::WrappingMultiply, sum, Val::Known(SCATTER))
        });
        let index = code.compute(Operator::MultiplyHigh, hash, memo.rows.into());
        let width = keys.len() + memo.outputs.len();
        let row = code.compute(Operator::WrappingMultiply, index, width.into());
        let addresses: Vec<_> = (0..width).map(|column| code.add(row, memo.start + column)).collect();
        let is_new = keys.iter().zip(&addresses).fold(Val::FALSE, |is_new, (&key, &address)| {
            let kept = code.load(Type::Integer, address);
            let differs = code.differ(Type::Integer, key, kept);
            code.or(is_new, differs)
        });
        self.when(is_new, |this| {
            let solved = solve(this);
            let outputs =
                memo.outputs.iter().map(|cells| this.pack(cells.iter().map(|cell| solved[cell]).collect()));
            let words: Vec<_> = keys.iter().copied().chain(outputs).collect();
            addresses.iter().zip(words).for_each(|(&address, word)| this.code.store(address, word));
        });
        let (code, mut values) = (&mut self.code, Values::new());
        for (cells, &address) in memo.outputs.iter().zip(&addresses[keys.len()..]) {
            let word = code.load(Type::Integer, address);
            for (bit, &cell) in cells.iter().rev().enumerate() {
                let value = if variables[cell].ty == Type::Boolean {
                    let shifted = code.compute(Operator::ShiftRight, word, bit.into());
                    code.fold(NaryOp::And, Type::Integer, shifted, Val::Known(1))
                } else {
                    word
                };
                values.insert(cell, value);
            }
        }
        values
    }
}
