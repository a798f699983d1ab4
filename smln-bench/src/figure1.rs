//! The paper's Figure 1.

use smln_core::internal::Values;
use smln_core::{Options, Tensor, TensorOps, Tucker, st_hosvd};
use smln_io::internal::{Axis, Panel, save_plot};
use smln_stream::{Plan, Scalar, Sketch};

use crate::report::{Table, timed};
use crate::setup::{Result, Setup, methods};
use crate::terms::CpTerm;
use crate::unfolded::UnfoldedSketch;

/// What follows a method's name if it ran in the paper's own set-up.
const UNFOLDED: &str = " (stored maps; unfoldings)";

type Line = (String, Vec<(f64, f64)>);

enum Accumulator<T> {
    Streamed(Box<Sketch<T>>),
    Unfolded(UnfoldedSketch<T>),
}

/// One method at one rank.
struct Entrant<T> {
    name: String,
    accumulator: Accumulator<T>,
    /// Of one term.
    flops: f64,
    seconds: f64,
}

/// The three methods as they stream, and the paper's two in its own set-up. Storing their maps is not timed.
fn entrants<T: Scalar>(setup: &Setup, shape: [usize; 4], rank: usize) -> Result<Vec<Entrant<T>>> {
    let mut entrants = Vec::new();
    let [mln, published, default] = methods(Options::new([rank]).oversample([rank / 2]));
    for ((name, options), unfolds) in
        [(&mln, false), (&published, false), (&default, false), (&mln, true), (&published, true)]
    {
        let plan = Plan::new::<T>(shape, options, None)?;
        let flops = plan.flops();
        let (name, accumulator) = if unfolds {
            (format!("{name}{UNFOLDED}"), Accumulator::Unfolded(UnfoldedSketch::new(&shape, options)?))
        } else {
            (name.to_string(), Accumulator::Streamed(Box::new(Sketch::with_plan(T::ops(&setup.backend), plan))))
        };
        entrants.push(Entrant { name, accumulator, flops, seconds: 0.0 });
    }
    Ok(entrants)
}

impl<T: Scalar> Accumulator<T> {
    fn add(&mut self, ops: &dyn TensorOps<T>, term: &Tensor<T>) -> Result<()> {
        match self {
            Self::Streamed(sketch) => Ok(sketch.add(term, 1.0)?),
            Self::Unfolded(sketch) => sketch.add(ops, term),
        }
    }

    fn recover(self, ops: &dyn TensorOps<T>) -> Result<Tucker<T>> {
        match self {
            Self::Streamed(sketch) => Ok(sketch.recover()?.into_tucker()),
            Self::Unfolded(sketch) => sketch.recover(ops),
        }
    }
}

fn add_point(lines: &mut Vec<Line>, name: &str, rank: usize, value: f64) {
    match lines.iter_mut().find(|line| line.0 == name) {
        Some(line) => line.1.push((rank as f64, value)),
        None => lines.push((name.into(), vec![(rank as f64, value)])),
    }
}

pub fn run<T: Scalar>(setup: &Setup, ranks: &[u8]) -> Result<()> {
    let ops = T::ops(&setup.backend);
    let (n, largest) = if setup.full { (100, 55) } else { (36, 20) };
    let terms = CpTerm::all(&*ops, n);
    let mut sum = Tensor::zeros(&[n; 4]);
    let mut dense = Tensor::zeros(&[n; 4]);
    for term in &terms {
        term.add_to(&*ops, &mut sum);
    }
    let error = |tucker: &Tucker<T>| {
        let mut difference = tucker.reconstruct(&*ops);
        difference.data_mut().add_scaled(sum.data(), -T::one());
        difference.norm() / sum.norm()
    };
    let name = format!("figure1-{}", T::PRECISION);
    let mut table = Table::new(setup, &name, "rank,method,error,seconds,sketch_gflop")?;
    let mut errors = Vec::new();
    let mut times = Vec::new();
    let mut unfolded_times = Vec::new();
    let ranks = if ranks.is_empty() { (10..=largest).step_by(5).collect() } else { ranks.to_vec() };
    for rank in ranks.into_iter().map(usize::from) {
        let mut entrants = entrants(setup, [n; 4], rank)?;
        // Forming a term is not timed. The methods take turns, so a busy moment slows them alike.
        for term in &terms {
            term.write_to(&*ops, &mut dense);
            for entrant in &mut entrants {
                let (added, time) = timed(|| entrant.accumulator.add(&*ops, &dense));
                added.map(|()| entrant.seconds += time)?;
            }
        }
        for Entrant { name, accumulator, flops, seconds } in entrants {
            let (tucker, recovery) = timed(|| accumulator.recover(&*ops));
            let error = error(&tucker?);
            let seconds = seconds + recovery;
            let gflop = terms.len() as f64 * flops / 1e9;
            table.row(format!("{rank},{name},{error:.3e},{seconds:.3},{gflop:.1}"))?;
            // The set-up changes no error.
            if let Some(method) = name.strip_suffix(UNFOLDED) {
                add_point(&mut unfolded_times, method, rank, seconds);
            } else {
                add_point(&mut times, &name, rank, seconds);
                add_point(&mut errors, &name, rank, error);
            }
        }
        let best = error(&st_hosvd(&*ops, &sum, [rank])?);
        table.row(format!("{rank},ST-HOSVD,{best:.3e},,"))?;
        add_point(&mut errors, "ST-HOSVD, in memory", rank, best);
    }
    let panel = |title: String, y: Axis, lines: Vec<Line>| Panel { title, x: Axis::linear("rank"), y, lines };
    let panels = [
        panel(format!("Error, 15 streamed terms of {n}⁴"), Axis::log("relative error"), errors),
        panel(format!("Time in {}", T::PRECISION), Axis::linear("seconds"), times),
        panel("With stored maps and unfoldings".into(), Axis::linear("seconds"), unfolded_times),
    ];
    Ok(save_plot(&setup.out.join(format!("{name}.svg")), &panels)?)
}
