//! Some of a tensor's fibres along an axis, to judge its bases on. Most fibres cost nothing, so they are drawn in
//! proportion to their cost.

use smln_core::Matrix;
use smln_core::internal::{Dims, Parallel, with_tile};

use super::bits::Prices;
use crate::base::work::{LANES, Work, sum_of, vectorised};
use crate::transform::panels::{Panel, Panels};

/// The fewest and the most fibres that are drawn.
const FEWEST_DRAWN: usize = 64;
const MOST_DRAWN: usize = 512;

pub struct SampledFibres {
    /// As columns.
    pub fibres: Matrix<f64>,
    /// The number of fibres that each stands for.
    pub weights: Vec<f64>,
}

fn costs<T: Work>(tensor: &[T], n: usize, panel: Panel, prices: Prices) -> Vec<f32> {
    let width = panel.fibres().next_multiple_of(LANES);
    let mut costs = vec![0.0; width];
    with_tile(n * width, |rows: &mut [T]| {
        panel.gather(tensor, n, rows, width);
        vectorised!({
            let own_prices = prices;
            let costs = &mut costs[..];
            for row in rows.chunks_exact(width) {
                for (cost, &value) in costs.iter_mut().zip(row) {
                    *cost += own_prices.roughly(value);
                }
            }
        });
    });
    costs.truncate(panel.fibres());
    costs
}

impl SampledFibres {
    /// Draws at even distances along the fibres' summed costs. It is empty if nothing costs anything.
    pub fn draw<T: Work>(tensor: &[T], dims: Dims, prices: Prices) -> Self {
        let panels = Panels::new(dims, dims.n).all();
        let costs = panels.iter().map_parallel(|&panel| costs(tensor, dims.n, panel, prices));
        let sums: Vec<f64> = costs.iter().map(|costs| vectorised!(sum_of(costs, f64::from))).collect();
        let spacing = sums.iter().sum::<f64>().max(1.0) / (dims.fibres() / 8).clamp(FEWEST_DRAWN, MOST_DRAWN) as f64;
        let mut starts = Vec::new();
        let mut weights = Vec::new();
        let mut to_next = spacing / 2.0;
        for ((panel, costs), sum) in panels.iter().zip(&costs).zip(sums) {
            if sum < to_next {
                to_next -= sum;
                continue;
            }
            for (column, &cost) in costs.iter().enumerate() {
                to_next -= f64::from(cost);
                if to_next < 0.0 {
                    let times = (-to_next / spacing).ceil();
                    starts.push(panel.fibre_start(column, dims.n));
                    weights.push(times * spacing / f64::from(cost));
                    to_next += times * spacing;
                }
            }
        }
        let fibres = Matrix::from_fn(dims.n, starts.len(), |i, j| tensor[starts[j] + i * dims.right].double());
        Self { fibres, weights }
    }
}
