//! The cost of a pass: the order of the modes, the flops, and the size of block that suits them.

use std::cmp::Reverse;

use super::options::{Maps, Method};
use super::widths::{NONZEROS, Scheme, Widths};
use crate::base::axes::sort_few;
use crate::base::grid::Grid;

/// A tensor up to this size can be taken as one block, so its layout need not affect the order.
const SMALL_TENSOR: usize = 1 << 24;
/// The entries that a block may have for an axis to lie whole in it. It is a constant, and not the
/// memory at hand, so that one seed gives one result on every machine.
const LARGEST_BLOCK: usize = 1 << 25;
const SMALLEST_BLOCK: usize = 1 << 20;
/// An Ω of more entries than this comes from memory for every block, and not from the last-level cache.
const CACHED_OMEGA: usize = 1 << 22;

fn is_small(scheme: &Scheme) -> bool {
    scheme.longest_stored().volume() <= SMALL_TENSOR
}

/// The axes that a block covers only in part, from the last to be processed to the first.
fn streamed_axes(scheme: &Scheme) -> Vec<usize> {
    let lens = scheme.longest_stored();
    if is_small(scheme) {
        return vec![0];
    }
    let streamed = |&place: &usize| place == 0 || lens[place..].volume() > LARGEST_BLOCK;
    let axes = (0..lens.len()).filter(streamed).map(|place| scheme.place(place));
    match scheme.growing {
        Some(axis) if scheme.place(axis) != 0 => vec![axis],
        _ => axes.collect(),
    }
}

/// Flops for each entry that meets X, and for each that meets Y.
fn flops_per_entry(scheme: &Scheme, widths: Widths) -> (f64, f64) {
    match scheme.maps {
        Maps::Sparse => (2.0 * NONZEROS as f64, 2.0 * NONZEROS as f64),
        Maps::Adaptive => (4.0, 2.0),
        Maps::Gaussian | Maps::KhatriRao => (2.0 * widths.x as f64, 2.0 * widths.y as f64),
    }
}

/// `first`, then the other sketched axes by ascending c/(1 − ρ), which minimises the flops, and
/// last the streamed ones, so that each block shrinks before it touches the core. Of equals the faster
/// axis goes first, so that each thread keeps its own stretch of a block from one step to the next.
pub(crate) fn cheapest_order(scheme: &Scheme, first: &[usize]) -> Vec<usize> {
    let streamed = streamed_axes(scheme);
    let key = |axis: usize| {
        let widths = scheme.modes[axis].widths?;
        let (x, y) = flops_per_entry(scheme, widths);
        let cost = if scheme.method == Method::Smln { x + y } else { y };
        let lateness = streamed.iter().rev().position(|&other| other == axis).map_or(0, |at| at + 1);
        let given = first.iter().position(|&other| other == axis).unwrap_or(usize::MAX);
        let place = if is_small(scheme) { axis } else { scheme.place(axis) };
        Some((
            given,
            lateness,
            (cost / (1.0 - widths.y as f64 / scheme.longest(axis) as f64)).to_bits(),
            Reverse(place),
        ))
    };
    let mut order: Vec<usize> = (0..scheme.modes.len()).filter(|&axis| key(axis).is_some()).collect();
    sort_few(&mut order, |&axis| key(axis));
    order
}

/// The order of the error sketch's axes: the scheme's own, with those that it does not sketch before
/// the streamed ones.
pub fn error_sketch_order(scheme: &Scheme) -> Vec<usize> {
    let streamed = streamed_axes(scheme);
    let lateness = |axis: &usize| streamed.iter().rev().position(|other| other == axis);
    let turn = |axis: &usize| scheme.order.iter().position(|other| other == axis).unwrap_or(usize::MAX);
    let mut axes: Vec<usize> = (0..scheme.modes.len()).collect();
    sort_few(&mut axes, |axis| (lateness(axis), turn(axis)));
    axes
}

impl Scheme {
    /// The flops of sketching the whole tensor once, at the lengths so far.
    pub fn flops(&self) -> f64 {
        let whole: f64 = self.modes.iter().map(|mode| mode.len.max(1) as f64).product();
        let mut entries = whole;
        let mut flops = 0.0;
        for mode in self.order.iter().map(|&axis| &self.modes[axis]) {
            let Some(widths) = mode.widths else { continue };
            let (x, y) = flops_per_entry(self, widths);
            flops += x * if self.method == Method::Smln { entries } else { whole } + y * entries;
            entries *= widths.y as f64 / mode.len.max(1) as f64;
        }
        flops
    }

    /// The entries in a block that runs fastest.
    ///
    /// A block should hold whole every axis that is not processed last, and give each X about twice as
    /// many fibres as it has columns, since every block reads and writes all of Ω: four times, if Ω is
    /// large. Beyond that, smaller blocks stay in cache.
    pub fn preferred_block(&self) -> usize {
        let lens = self.longest_stored();
        let mut wanted = match (self.maps, self.method) {
            (Maps::Adaptive, _) => return self.adaptive_block(),
            (Maps::Sparse, _) => SMALLEST_BLOCK,
            (_, Method::Smln) => 8 * SMALLEST_BLOCK,
            // The streamed axis's X has a row for each entry of a slice, and is made anew for every block.
            (_, Method::Mln) => LARGEST_BLOCK,
        };
        let mut share = 1.0;
        for (step, &axis) in self.order.iter().enumerate() {
            let Some(widths) = self.modes[axis].widths else { continue };
            let place = self.place(axis);
            let whole = lens[place..].volume();
            if whole <= LARGEST_BLOCK && (place > 0 || step + 1 < self.order.len()) {
                let omega = widths.x as f64 * lens[place] as f64;
                let fibres_per_column = if omega > CACHED_OMEGA as f64 { 4.0 } else { 2.0 };
                wanted = wanted.max(whole).max((fibres_per_column * omega / share) as usize);
            }
            share *= widths.y as f64 / lens[place] as f64;
        }
        wanted.min(LARGEST_BLOCK)
    }
}
