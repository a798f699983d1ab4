//! The blocks of a projecting pass.
//!
//! A dense product costs its width for each entry that reaches it. So where the source allows it, it can
//! pay to hold the slowest axes whole and cut across a faster one, whose product can then come last.

use smln_core::internal::{Grid, Route};

use super::run::Compression;
use crate::plan::fit::Plan;

/// The entries that are tried for a block that cuts across.
const CROSSING_ENTRIES: [usize; 4] = [1 << 22, 1 << 23, 1 << 24, 1 << 25];
/// The most bytes that it may take, beside twice those of the core, and the fewest that are read at a time.
const CROSSING_BYTES: f64 = (96 << 20) as f64;
const SHORTEST_READ: usize = 1 << 15;
/// A route that takes more memory must bring the cost down to this share.
const WORTH_MEMORY: f64 = 0.93;

impl Compression<'_, '_> {
    /// The cheapest route through bases of these widths, by place, if the pass holds so many more `copies` of
    /// a block. Only a pass that `fills` gaps needs whole slices.
    pub fn route(&self, plan: &Plan, widths: &[Option<usize>], copies: usize, fills: bool) -> Route {
        let lens = plan.scheme.longest_stored();
        let info = self.input.info();
        let size = plan.workload.size as f64;
        let bytes = |route: &Route| {
            route.block.volume() as f64 * (plan.workload.reading as f64 + copies as f64 * size) + route.held * size
        };
        let core = plan.core_shape().volume() as f64 * size;
        let spare = (self.memory.saturating_sub(plan.own_peak_bytes()) as f64).min(CROSSING_BYTES + 2.0 * core);

        let mut routes = Route::candidates(&lens, widths, &plan.block());
        let usual = routes.remove(0);
        if info.random_access && !fills {
            for entries in CROSSING_ENTRIES {
                let readable = lens.crossing_blocks(entries, SHORTEST_READ / info.encoding.dtype.size()).into_iter();
                routes.extend(readable.flat_map(|block| Route::candidates(&lens, widths, &block)));
            }
        }
        routes.retain(|route| bytes(route) <= spare);
        let least = routes.iter().map(|route| route.cost).fold(usual.cost, f64::min);
        let is_cheap = |route: &Route| WORTH_MEMORY * route.cost <= least;
        let leanest = routes.into_iter().filter(is_cheap).min_by(|a, b| bytes(a).total_cmp(&bytes(b)));
        leanest.filter(|_| !is_cheap(&usual)).unwrap_or(usual)
    }
}
