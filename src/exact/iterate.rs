//! Iterative solution of large systems, with a proof of the error.
//!
//! The system is `A x = b` with `A = D - R`, where the inverse of `A` has no negative entry. So if some `w`
//! has `A w >= t`, and the residual of `x` is at most `e t`, then `x` is within `e w` of the solution, in
//! every component. How `x` and `w` were found plays no part in that. Here both come from BiCGStab,
//! preconditioned by the incomplete factorisation that changes only the diagonal, in Eisenstat's form.

use super::approx::{Approx, TINY, Tolerances};
use super::control::{Meter, Progress};
use super::matrix::Matrix;

/// The iterations between two looks at the true residual.
const ROUND: usize = 400;

/// How many rounds may fail to halve the residual before the method is given up.
const MAX_STALLS: usize = 5;

pub struct System<'a> {
    matrix: Matrix,
    diagonal: Vec<f64>,
    /// The inverse of the diagonal of the preconditioner.
    inverse: Vec<f64>,
    /// How many entries of each row are left of the diagonal.
    lower: Vec<u32>,
    meter: Meter<'a>,
}

/// A sweep of Gauss and Seidel's method, up and then down.
pub fn sweep(matrix: &Matrix, diagonal: &[f64], gain: impl Fn(usize) -> f64, x: &mut [f64]) {
    for row in (0..x.len()).chain((0..x.len()).rev()) {
        let value = (gain(row) + matrix.dot(matrix.span(row), x)) / diagonal[row];
        x[row] = if value < TINY { 0.0 } else { value };
    }
}

impl<'a> System<'a> {
    pub fn new(matrix: Matrix, diagonal: Vec<f64>, meter: Meter<'a>) -> Self {
        let (mut inverse, mut lower) =
            (Vec::with_capacity(diagonal.len()), Vec::with_capacity(diagonal.len()));
        for (row, &own) in diagonal.iter().enumerate() {
            let count = matrix.columns(row).partition_point(|&column| (column as usize) < row);
            let returns = matrix
                .row(row)
                .take(count)
                .map(|(column, rate)| rate * inverse[column] * matrix.get(column, row));
            let pivot: f64 = own - returns.sum::<f64>();
            inverse.push(1.0 / pivot.max(1e-3 * own));
            lower.push(count as u32);
        }
        Self { matrix, diagonal, inverse, lower, meter }
    }

    /// `gain_error` bounds the error of each gain, and `x` is a first guess. `None` if no bound could be proved.
    pub fn solve(
        &self,
        gains: &[f64],
        gain_error: impl Fn(usize) -> f64,
        mut x: Vec<f64>,
        tolerances: Tolerances,
    ) -> Option<Vec<Approx>> {
        let size = x.len();
        (0..3).for_each(|_| sweep(&self.matrix, &self.diagonal, |row| gains[row], &mut x));
        let scale_of = |x: &[f64], floor: f64| -> Vec<f64> {
            let floor = (floor * x.iter().copied().fold(0.0, f64::max)).max(TINY);
            x.iter().map(|value| value.max(floor)).collect()
        };
        // Small values are measured against themselves only once their size is roughly known.
        let mut floor = 1.0;
        while floor > tolerances.floor
            && x.iter().zip(scale_of(&x, floor)).any(|(&value, scale)| value < scale)
        {
            let lower = (floor * 1e-6).max(tolerances.floor);
            if self.converge(&|row| gains[row], &mut x, 1e-10, |x| scale_of(x, lower)) <= 1e-3 {
                floor = lower;
            } else if floor < 1.0 {
                break;
            } else {
                return None;
            }
        }
        let scale = scale_of(&x, floor);
        if !self.residual_norm(&|row| gains[row], &x, &scale).is_finite() {
            return None;
        }
        let target = |row: usize| self.diagonal[row] * scale[row];
        let mut w = scale.clone();
        let slack = 1.0 - self.converge(&target, &mut w, 0.5, |_| scale.clone());
        if slack.is_nan() || slack < 0.01 {
            return None;
        }
        let growth = (0..size).map(|row| w[row] / scale[row]).fold(1.0, f64::max) / slack;
        let residual_norm =
            self.converge(&|row| gains[row], &mut x, tolerances.tolerance / growth, |_| scale.clone());
        let residual_norm =
            residual_norm + (0..size).map(|row| gain_error(row) / target(row)).fold(0.0, f64::max);
        let bounded = x
            .iter()
            .zip(&w)
            .map(|(&value, w)| Approx { value: value.max(TINY), error: residual_norm * w / slack + TINY });
        residual_norm.is_finite().then(|| bounded.collect())
    }

    /// The residual of a row, and a bound on the rounding in it and in the diagonal.
    #[inline]
    fn residual(&self, gain: f64, x: &[f64], row: usize) -> (f64, f64) {
        let span = self.matrix.span(row);
        let terms = (span.len() + 4) as f64;
        let (inflow, outflow) = (gain + self.matrix.dot(span, x), self.diagonal[row] * x[row]);
        (inflow - outflow, terms * f64::EPSILON / 2.0 * inflow.max(outflow))
    }

    /// The largest residual, rounding included, as a share of the diagonal times `scale`.
    fn residual_norm(&self, gain: &impl Fn(usize) -> f64, x: &[f64], scale: &[f64]) -> f64 {
        (0..x.len()).fold(0.0, |worst, row| {
            let (residual, rounding) = self.residual(gain(row), x, row);
            let share = (residual.abs() + rounding) / (self.diagonal[row] * scale[row]);
            if share.is_nan() { f64::INFINITY } else { share.max(worst) }
        })
    }

    /// Improves `x`, which stays free of negative values, until the norm of its residual is within `goal` or no
    /// longer falls. Returns that norm.
    fn converge(
        &self,
        gain: &impl Fn(usize) -> f64,
        x: &mut [f64],
        goal: f64,
        scale_of: impl Fn(&[f64]) -> Vec<f64>,
    ) -> f64 {
        let (mut best, mut failures, mut length) = (f64::INFINITY, 0, ROUND);
        loop {
            if self.meter.must_stop() {
                return f64::INFINITY;
            }
            let scale = scale_of(x);
            let residual_norm = self.residual_norm(gain, x, &scale);
            self.meter.report(Progress::Iterating { residual: residual_norm });
            if residual_norm > best / 2.0 || residual_norm == f64::INFINITY {
                // Close to the rounding, no number of rounds would help.
                failures += if residual_norm < 1e-13 { MAX_STALLS } else { 1 };
                length += length / 2;
            }
            if residual_norm <= goal || failures >= MAX_STALLS {
                return residual_norm;
            }
            best = best.min(residual_norm);
            self.round(gain, x, scale, goal.max(1e-15), length);
            x.iter_mut().for_each(|value| *value = value.max(0.0));
            sweep(&self.matrix, &self.diagonal, gain, x);
        }
    }

    /// Solves `(P - L) out = gain`, where `L` is the lower part of `R` and `P` the preconditioner's diagonal.
    #[inline(always)]
    fn ascend(&self, gain: impl Fn(usize) -> f64, out: &mut [f64]) {
        for row in 0..out.len() {
            let start = self.matrix.span(row).start;
            out[row] = (gain(row) + self.matrix.dot(start..start + self.lower[row] as usize, out))
                * self.inverse[row];
        }
    }

    /// Solves `(P - U) out = P v`.
    fn descend(&self, v: &[f64], out: &mut [f64]) {
        for row in (0..out.len()).rev() {
            let span = self.matrix.span(row);
            out[row] = v[row]
                + self.matrix.dot(span.start + self.lower[row] as usize..span.end, out) * self.inverse[row];
        }
    }

    /// `out = (P - L)^-1 A (P - U)^-1 P v`, for the price of one product.
    fn apply(&self, v: &[f64], spare: &mut [f64], out: &mut [f64]) {
        self.descend(v, spare);
        self.ascend(
            |row| (v[row] - 2.0 * spare[row]) / self.inverse[row] + self.diagonal[row] * spare[row],
            out,
        );
        out.iter_mut().zip(spare).for_each(|(out, spare)| *out += *spare);
    }

    /// Some iterations of BiCGStab, with each component measured against its `scale`.
    fn round(
        &self,
        gain: &impl Fn(usize) -> f64,
        x: &mut [f64],
        mut scale: Vec<f64>,
        goal: f64,
        length: usize,
    ) {
        let size = x.len();
        scale.iter_mut().for_each(|scale| *scale = 1.0 / *scale);
        let weights = scale;
        let zeros = || vec![0.0; size];
        let (mut r, mut v, mut t, mut step, mut spare) = (zeros(), zeros(), zeros(), zeros(), zeros());
        self.ascend(|row| self.residual(gain(row), x, row).0, &mut r);
        // The shadow residual is a fixed scatter of positive numbers. The first residual, the usual
        // choice, is often zero nearly everywhere.
        let shadow =
            |row: usize| 0.5 + f64::from((row as u32).wrapping_mul(0x9e37_79b9) >> 8) / f64::from(1 << 24);
        let along = |v: &[f64]| (0..size).map(|row| shadow(row) * (v[row] * weights[row])).sum::<f64>();
        let first = (0..size).map(|row| (r[row] * weights[row]).abs()).fold(0.0, f64::max);
        let (mut p, mut rho, mut norm) = (r.clone(), along(&r), first);
        let work = 3 * (self.matrix.entries() + 5 * size) as u64;
        for _ in (0..length).take_while(|_| !self.meter.spend(work)) {
            self.apply(&p, &mut spare, &mut v);
            let alpha = rho / along(&v);
            if !alpha.is_finite() {
                break;
            }
            r.iter_mut().zip(&v).for_each(|(r, v)| *r -= alpha * v);
            self.apply(&r, &mut spare, &mut t);
            let (mut tr, mut tt, mut rr) = (0.0, 0.0, 0.0);
            for row in 0..size {
                let (t, r) = (t[row] * weights[row], r[row] * weights[row]);
                (tr, tt, rr) = (tr + t * r, tt + t * t, rr + r * r);
            }
            // Kept away from zero, where the method stalls, as Sleijpen and van der Vorst advise.
            let omega = if tt > 0.0 { (tr.abs() / tt).max(0.7 * (rr / tt).sqrt()).copysign(tr) } else { 0.0 };
            let previous = std::mem::take(&mut rho);
            norm = 0.0;
            for row in 0..size {
                step[row] += alpha * p[row] + omega * r[row];
                r[row] -= omega * t[row];
                let scaled = r[row] * weights[row];
                rho += shadow(row) * scaled;
                norm = if scaled.abs() > norm { scaled.abs() } else { norm };
            }
            let beta = rho / previous * (alpha / omega);
            if norm <= (goal / 4.0).max(first * 1e-12) || !beta.is_finite() {
                break;
            }
            (0..size).for_each(|row| p[row] = r[row] + beta * (p[row] - omega * v[row]));
        }
        if norm < 1e3 * first && step.iter().all(|step| step.is_finite()) {
            self.descend(&step, &mut spare);
            x.iter_mut().zip(&spare).for_each(|(x, step)| *x += step);
        } else {
            (0..length / 2)
                .take_while(|_| !self.meter.spend(work))
                .for_each(|_| sweep(&self.matrix, &self.diagonal, gain, x));
        }
    }
}
