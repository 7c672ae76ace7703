//! Square sparse matrices of rates, by rows, with no diagonal.

use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;

/// In an index from states to rows, a state that has no row.
pub const ABSENT: u32 = u32::MAX;

/// Most chains have few different rates, and then an entry takes six bytes and not twelve.
enum Rates {
    /// Code 0 is the rate 0.
    Coded(Vec<u16>, Arc<[f64; 1 << 16]>),
    Plain(Vec<f64>),
}

impl Rates {
    /// So many zeros, stored as these are.
    fn zeros(&self, count: usize) -> Self {
        match self {
            Self::Coded(_, table) => Self::Coded(vec![0; count], table.clone()),
            Self::Plain(_) => Self::Plain(vec![0.0; count]),
        }
    }

    #[inline]
    fn copy(&mut self, to: usize, source: &Self, from: usize) {
        match (self, source) {
            (Self::Coded(new, _), Self::Coded(old, _)) => new[to] = old[from],
            (Self::Plain(new), Self::Plain(old)) => new[to] = old[from],
            _ => unreachable!("a part is stored as the whole is"),
        }
    }
}

pub struct Matrix {
    /// Where each row starts, and where the last one ends.
    starts: Vec<usize>,
    /// Ascending within a row.
    columns: Vec<u32>,
    rates: Rates,
}

/// Sorts a row, and adds up the entries of one column.
pub fn merge(row: &mut Vec<(u32, f64)>) {
    row.sort_unstable_by_key(|entry| entry.0);
    row.dedup_by(|later, first| {
        first.1 += if later.0 == first.0 { later.1 } else { 0.0 };
        later.0 == first.0
    });
}

impl Matrix {
    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn entries(&self) -> usize {
        self.columns.len()
    }

    pub fn bytes(&self) -> usize {
        8 * self.size() + self.entries() * if matches!(self.rates, Rates::Coded(..)) { 6 } else { 12 }
    }

    /// The positions of the entries of a row.
    #[inline]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    #[inline]
    pub fn columns(&self, row: usize) -> &[u32] {
        &self.columns[self.span(row)]
    }

    #[inline]
    pub fn entry(&self, position: usize) -> (usize, f64) {
        let rate = match &self.rates {
            Rates::Coded(codes, table) => table[usize::from(codes[position])],
            Rates::Plain(rates) => rates[position],
        };
        (self.columns[position] as usize, rate)
    }

    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        self.span(row).map(|position| self.entry(position))
    }

    pub fn get(&self, row: usize, column: usize) -> f64 {
        self.columns(row)
            .binary_search(&(column as u32))
            .map_or(0.0, |index| self.entry(self.starts[row] + index).1)
    }

    /// The sum of the entries at these positions, each times the value of its column.
    #[inline(always)]
    pub fn dot(&self, positions: Range<usize>, values: &[f64]) -> f64 {
        let columns = self.columns[positions.clone()].iter().map(|&column| values[column as usize]);
        match &self.rates {
            Rates::Coded(codes, table) => columns
                .zip(&codes[positions])
                .fold(0.0, |sum, (value, &code)| sum + value * table[usize::from(code)]),
            Rates::Plain(rates) => {
                columns.zip(&rates[positions]).fold(0.0, |sum, (value, rate)| sum + value * rate)
            }
        }
    }

    /// The rows and columns of `states`, which ascend, or the transpose of that. `index` gives the index
    /// of a state among them, or [`ABSENT`].
    pub fn part(&self, states: &[u32], index: &[u32], transposed: bool) -> Self {
        let each = |visit: &mut dyn FnMut(usize, u32, usize)| {
            for (place, &state) in states.iter().enumerate() {
                for position in self.span(state as usize) {
                    match index[self.columns[position] as usize] {
                        ABSENT => {}
                        other if transposed => visit(other as usize, place as u32, position),
                        other => visit(place, other, position),
                    }
                }
            }
        };
        // The start of row `i` is kept at `i + 1` and advanced to its end, which is the start of the next.
        let mut starts = vec![0; states.len() + 2];
        each(&mut |row, _, _| starts[row + 2] += 1);
        (2..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        let count = starts.pop().unwrap_or(0);
        let mut columns = vec![0; count];
        let mut rates = self.rates.zeros(count);
        each(&mut |row, column, from| {
            let to = starts[row + 1];
            starts[row + 1] += 1;
            columns[to] = column;
            rates.copy(to, &self.rates, from);
        });
        Self { starts, columns, rates }
    }

    pub fn clear_row(&mut self, row: usize) {
        let span = self.span(row);
        self.columns.drain(span.clone());
        match &mut self.rates {
            Rates::Coded(codes, _) => drop(codes.drain(span.clone())),
            Rates::Plain(rates) => drop(rates.drain(span.clone())),
        }
        self.starts[row + 1..].iter_mut().for_each(|start| *start -= span.len());
    }
}

/// A part of a matrix, laid out for many products. The entries of [`LANES`] rows are interleaved and
/// padded to one length, so that a short row costs no mispredicted branch of its own.
pub struct Sliced {
    /// Each of its rows is a slice.
    slices: Matrix,
}

pub const LANES: usize = 4;

impl Sliced {
    /// Puts rows of one length next to each other, but keeps each near its place.
    pub fn arrange(matrix: &Matrix, states: &mut [u32], is_member: impl Fn(u32) -> bool) {
        let length =
            |&state: &u32| matrix.columns(state as usize).iter().filter(|&&column| is_member(column)).count();
        states.chunks_mut(512).for_each(|window| window.sort_by_cached_key(length));
    }

    /// As [`Matrix::part`], with the states in any order.
    pub fn new(matrix: &Matrix, states: &[u32], index: &[u32]) -> Self {
        let column = |position: usize| index[matrix.columns[position] as usize];
        let inner =
            |&state: &u32| matrix.span(state as usize).filter(move |&position| column(position) != ABSENT);
        let mut starts = vec![0];
        for slice in states.chunks(LANES) {
            starts.push(
                starts[starts.len() - 1]
                    + LANES * slice.iter().map(|state| inner(state).count()).max().unwrap_or(0),
            );
        }
        let count = starts[starts.len() - 1];
        let (mut columns, mut rates) = (vec![0; count], matrix.rates.zeros(count));
        for (place, state) in states.iter().enumerate() {
            for (to, from) in (starts[place / LANES] + place % LANES..).step_by(LANES).zip(inner(state)) {
                columns[to] = column(from);
                rates.copy(to, &matrix.rates, from);
            }
        }
        Self { slices: Matrix { starts, columns, rates } }
    }

    pub fn entries(&self) -> usize {
        self.slices.entries()
    }

    /// The products of the rows of one slice with `values`, which are finite.
    #[inline(always)]
    pub fn dots(&self, slice: usize, values: &[f64]) -> [f64; LANES] {
        let span = self.slices.span(slice);
        let (columns, mut sums) = (self.slices.columns[span.clone()].as_chunks::<LANES>().0, [0.0; LANES]);
        let mut add = |columns: &[u32; LANES], rates: [f64; LANES]| {
            (0..LANES).for_each(|lane| sums[lane] += values[columns[lane] as usize] * rates[lane]);
        };
        match &self.slices.rates {
            Rates::Coded(codes, table) => {
                for (columns, codes) in columns.iter().zip(codes[span].as_chunks::<LANES>().0) {
                    add(columns, codes.map(|code| table[usize::from(code)]));
                }
            }
            Rates::Plain(rates) => columns
                .iter()
                .zip(rates[span].as_chunks().0)
                .for_each(|(columns, rates)| add(columns, *rates)),
        }
        sums
    }
}

pub struct Builder {
    pub matrix: Matrix,
    codes: FxHashMap<u64, u16>,
}

impl Builder {
    pub fn new() -> Self {
        let rates = Rates::Coded(Vec::new(), Arc::new([0.0; 1 << 16]));
        Self { matrix: Matrix { starts: vec![0], columns: Vec::new(), rates }, codes: FxHashMap::default() }
    }

    pub fn push(&mut self, column: u32, rate: f64) {
        self.matrix.columns.push(column);
        match &mut self.matrix.rates {
            Rates::Plain(rates) => rates.push(rate),
            Rates::Coded(codes, table) => {
                // Round numbers differ only in their high bits, which the hash would mostly lose.
                let key = rate.to_bits() ^ rate.to_bits() >> 32;
                if let Some(&code) = self.codes.get(&key) {
                    codes.push(code);
                } else if let Ok(code) = u16::try_from(self.codes.len() + 1) {
                    self.codes.insert(key, code);
                    Arc::make_mut(table)[usize::from(code)] = rate;
                    codes.push(code);
                } else {
                    let rates = codes.iter().map(|&code| table[usize::from(code)]).chain([rate]);
                    self.matrix.rates = Rates::Plain(rates.collect());
                }
            }
        }
    }

    pub fn end_row(&mut self) {
        self.matrix.starts.push(self.matrix.columns.len());
    }

    /// A small matrix does without the table of rates, which would be most of its size.
    pub fn finish(self) -> Matrix {
        let matrix = self.matrix;
        if matrix.entries() > 1000 {
            return matrix;
        }
        Matrix { rates: Rates::Plain((0..matrix.entries()).map(|at| matrix.entry(at).1).collect()), ..matrix }
    }
}
