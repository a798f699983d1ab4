//! How wide a projection is, for the ranks that the spectra call for. Everything is by place.

use smln_core::internal::{Effort, Grid, Route, stored_numbers};

use super::spectra::{Spectra, generous};
use crate::driver::pass::run::Compression;
use crate::error::Result;
use crate::input::precision::Scalar;
use crate::input::source::Input;
use crate::plan::fit::Plan;

/// Work that nobody notices, in multiply-adds, and as a share of the projection's.
const SLIGHT_WORK: f64 = 1e9;
const SLIGHT_SHARE: f64 = 0.15;
/// A basis with this share of an axis's length saves less than it costs.
const NEARLY_WHOLE: f64 = 0.9;
/// A thorough truncation rotates the core about this often.
const THOROUGH_ROTATIONS: f64 = 6.0;

/// The projection that is to follow a first pass.
pub struct Sizing {
    pub plan: Plan,
    /// That of a whole axis is its length.
    pub widths: Vec<usize>,
    /// Whether the memory left less than was wanted.
    pub is_short_of_memory: bool,
    pub effort: Effort,
}

/// Margins above a rank, from the widest to the narrowest. A wider one gives truncation more to choose from.
const MARGINS: [fn(usize) -> usize; 3] = [generous, |rank| rank + rank / 5 + 4, |rank| rank + rank / 50 + 2];

/// A sketch's vectors are rougher than a survey's, so a small rank needs at least this margin.
const LEAST_MARGIN: usize = 10;

/// The widths with this margin and at least `least`. An axis is kept whole where that is no dearer.
fn widths_with<T: Scalar>(
    margin: fn(usize) -> usize,
    spectra: &Spectra<T>,
    lens: &[usize],
    ranks: &[usize],
    least: &[usize],
) -> Vec<usize> {
    let mut kept = ranks.to_vec();
    let of_place = |place: usize| {
        let width = margin(ranks[place]).max(least[place]).min(spectra.width(place));
        let mut whole = kept.clone();
        whole[place] = lens[place];
        // Either axis of a matrix can be whole at no cost, but not both.
        if stored_numbers(lens, &whole) <= stored_numbers(lens, &kept) {
            kept = whole;
            return lens[place];
        }
        if width as f64 >= NEARLY_WHOLE * lens[place] as f64 { lens[place] } else { width }
    };
    (0..lens.len()).map(of_place).collect()
}

/// The multiply-adds that rotate a core to its singular vectors: a Gram matrix, an SVD and a product for each axis.
fn rotation_work(widths: &[usize]) -> f64 {
    let core = widths.volume() as f64;
    let of_axis = |&width: &usize| {
        let rank = (width as f64).min(core / width as f64);
        1.5 * core * rank + 30.0 * rank.powi(3)
    };
    widths.iter().map(of_axis).sum()
}

impl Compression<'_, '_> {
    /// The multiply-adds of a projection.
    fn projection_work(&self, lens: &[usize], widths: &[usize]) -> f64 {
        if let Input::Sparse(source) = &*self.input {
            return source.entries() as f64 * widths.volume() as f64;
        }
        let bases: Vec<_> = lens.iter().zip(widths).map(|(&len, &width)| (width < len).then_some(width)).collect();
        lens.volume() as f64 * Route::least_cost(lens, &bases)
    }

    /// The widths of a second pass at fixed ranks. It uses all the vectors that it has unless that is much more work.
    pub fn widths_for_ranks(&self, ranks: &[usize], most: &[usize]) -> Vec<usize> {
        let lens = self.shape.layout().arrange(self.shape.lens());
        let of_place = |place: usize| match most[place] {
            width if width < lens[place] => width.min(MARGINS[1](ranks[place]).max(ranks[place] + LEAST_MARGIN)),
            whole => whole,
        };
        let middling: Vec<usize> = (0..lens.len()).map(of_place).collect();
        let is_affordable = self.projection_work(&lens, most) <= self.affordable_work(&lens, &middling);
        if is_affordable || self.settings.options.shapes_the_sketch() { most.to_vec() } else { middling }
    }

    /// The work that is hardly more than that of a projection at these widths.
    fn affordable_work(&self, lens: &[usize], widths: &[usize]) -> f64 {
        SLIGHT_WORK + (1.0 + SLIGHT_SHARE) * self.projection_work(lens, widths)
    }

    /// Widths just above `ranks` and at least `least`, or the nearest that fit the memory. They are generous
    /// where the ranks are `unsure`.
    pub fn size_projection<T: Scalar>(
        &self,
        spectra: &Spectra<T>,
        ranks: &[usize],
        unsure: bool,
        least: &[usize],
        first_pass_bytes: u64,
    ) -> Result<Sizing> {
        let layout = self.shape.layout();
        let lens = layout.arrange(self.shape.lens());
        let [wide, middling, narrow] = MARGINS.map(|margin| widths_with(margin, spectra, &lens, ranks, least));
        let affordable = self.affordable_work(&lens, &narrow) + rotation_work(&narrow);
        let is_affordable =
            |widths: &Vec<usize>| unsure || self.projection_work(&lens, widths) + rotation_work(widths) <= affordable;
        let wanted = [wide, middling].into_iter().find(is_affordable).unwrap_or(narrow.clone());

        let planner = self.planner::<T>(true)?.for_projection(first_pass_bytes);
        let needed = widths_with(|rank| rank, spectra, &lens, ranks, &vec![1; lens.len()]);
        let plan = match planner.plan_towards(&layout.arrange(&needed), &layout.arrange(&wanted)) {
            Ok(plan) => plan,
            Err(_) => {
                // An axis that has no vectors stays whole.
                let fewest = spectra.ranks_for(f64::INFINITY);
                planner.plan_towards(&layout.arrange(&fewest), &layout.arrange(ranks))?
            }
        };
        let within_reach =
            |(place, width): (usize, usize)| if width < lens[place] { width.min(spectra.width(place)) } else { width };
        let widths: Vec<usize> = layout.arrange(&plan.core_shape()).into_iter().enumerate().map(within_reach).collect();

        let slight = SLIGHT_WORK.max(SLIGHT_SHARE * self.projection_work(&lens, &widths));
        let effort = match rotation_work(&widths) {
            work if THOROUGH_ROTATIONS * work <= slight => Effort::Thorough,
            work if work <= slight || unsure || widths != narrow => Effort::Rotate,
            _ => Effort::Drop,
        };
        Ok(Sizing { is_short_of_memory: widths != wanted, plan, widths, effort })
    }
}
