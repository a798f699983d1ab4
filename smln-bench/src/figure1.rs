//! The paper's Figure 1.

use smln_core::internal::Values;
use smln_core::{Options, Tensor, Tucker, st_hosvd};
use smln_io::internal::{Axis, Panel, save_plot};
use smln_stream::{Plan, Scalar, Sketch};

use crate::report::{Table, timed};
use crate::setup::{Result, Setup, methods};
use crate::terms::Term;

pub fn run<T: Scalar>(setup: &Setup) -> Result<()> {
    let (ops, (n, largest)) = (T::ops(&setup.backend), if setup.full { (100, 55) } else { (36, 20) });
    let (terms, mut sum, mut dense) = (Term::all(&*ops, n), Tensor::zeros(&[n; 4]), Tensor::zeros(&[n; 4]));
    terms.iter().for_each(|term| term.add_to(&*ops, &mut sum));
    let error = |tucker: &Tucker<T>| {
        let mut difference = tucker.reconstruct(&*ops);
        difference.data_mut().add_scaled(sum.data(), -T::one());
        difference.norm() / sum.norm()
    };
    let name = format!("figure1-{}", T::PRECISION);
    let mut table = Table::new(setup, &name, "rank,method,error,seconds,sketch_gflop")?;
    let mut errors: Vec<_> =
        methods(Options::default()).iter().map(|method| (method.0.to_string(), Vec::new())).collect();
    let (mut times, mut reference) = (errors.clone(), Vec::new());
    for rank in (10..=largest).step_by(5) {
        let mut sketches = Vec::new();
        for (method, options) in methods(Options::new([rank]).oversample([rank / 2])) {
            sketches.push((method, Sketch::with_plan(ops.clone(), Plan::new::<T>([n; 4], options, None)?), 0.0));
        }
        // Forming a term is not timed. The methods take turns, so a busy moment slows them alike.
        for term in &terms {
            term.write_to(&*ops, &mut dense);
            for (_, sketch, seconds) in &mut sketches {
                let (added, time) = timed(|| sketch.add(&dense, 1.0));
                added.map(|()| *seconds += time)?;
            }
        }
        for (at, (method, sketch, sketching)) in sketches.into_iter().enumerate() {
            let (result, recovery) = timed(|| sketch.recover());
            let (error, seconds, flops) =
                (error(result?.tucker()), sketching + recovery, terms.len() as f64 * sketch.plan().flops());
            table.row(format!("{rank},{method},{error:.3e},{seconds:.3},{:.1}", flops / 1e9))?;
            errors[at].1.push((rank as f64, error));
            times[at].1.push((rank as f64, seconds));
        }
        let best = error(&st_hosvd(&*ops, &sum, [rank])?);
        table.row(format!("{rank},ST-HOSVD,{best:.3e},,"))?;
        reference.push((rank as f64, best));
    }
    errors.push(("ST-HOSVD, in memory".into(), reference));
    let panels = [
        Panel {
            title: format!("Error, 15 streamed terms of {n}⁴"),
            x: Axis::linear("rank"),
            y: Axis::log("relative error"),
            lines: errors,
        },
        Panel {
            title: format!("Time in {}", T::PRECISION),
            x: Axis::linear("rank"),
            y: Axis::linear("seconds"),
            lines: times,
        },
    ];
    Ok(save_plot(&setup.out.join(format!("{name}.svg")), &panels)?)
}
