//! Each axis's basis and spectrum, and the ranks that they call for. Everything is by place.

use smln_core::TensorOps;
use smln_core::internal::{Grid, Mixtures, Parallel, RangeBasis};

use crate::driver::pass::read::task::Bases;
use crate::error::Result;
use crate::input::precision::Scalar;

/// The vectors that an axis starts with. Finding more costs in proportion, or worse.
const FIRST_VECTORS: usize = 240;
/// An axis needs more vectors if its rank takes this share of them.
const CROWDED: f64 = 0.85;
/// It then gets enough for this share of the allowed error, and between these multiples of what it had.
const AXIS_SHARE: f64 = 0.4;
const LEAST_GROWTH: f64 = 1.5;
const MOST_GROWTH: f64 = 5.0;
/// A share of the allowed error that is too small to care about.
const NEGLIGIBLE: f64 = 0.1;

/// A width well above the rank, for where that costs little or the rank may yet grow.
pub fn generous(rank: usize) -> usize {
    rank.saturating_add(rank / 2 + 8)
}

pub struct Spectra<T> {
    /// `None` for an axis that is kept whole.
    ranges: Vec<Option<RangeBasis<T>>>,
    lens: Vec<usize>,
    limits: Vec<usize>,
    /// Whether a wider first pass would give vectors that are needed.
    pub is_narrow: bool,
}

impl<T: Scalar> Spectra<T> {
    /// Finds enough vectors for the relative error `level` at ranks within `limits`, and at least `least`.
    pub fn find(
        ops: &dyn TensorOps<T>,
        mixtures: &[Option<Mixtures<T>>],
        lens: &[usize],
        limits: &[usize],
        level: f64,
        least: &[usize],
    ) -> Result<Self> {
        let ranges = mixtures.iter().map(|_| None).collect();
        let mut spectra = Self { ranges, lens: lens.to_vec(), limits: limits.to_vec(), is_narrow: false };
        let sums = |place: usize| mixtures[place].as_ref();
        let most = |place: usize| sums(place).map_or(0, |sums| sums.most_vectors().min(generous(limits[place])));
        let mut wanted: Vec<_> = (0..lens.len()).map(|place| (place, least[place].max(FIRST_VECTORS))).collect();
        loop {
            let basis = |&(place, count): &(usize, usize)| {
                sums(place).map(|sums| sums.basis(ops, count.min(most(place)), level)).transpose()
            };
            for (&(place, _), range) in wanted.iter().zip(wanted.iter().map_parallel(basis)) {
                spectra.ranges[place] = range?;
            }
            let crowded = spectra.crowded(level);
            let can_grow = |&(place, width): &(usize, usize)| width < most(place);
            wanted = crowded.iter().copied().filter(can_grow).collect();
            for (place, count) in &mut wanted {
                *count = spectra.vectors_needed(*place, level);
            }
            if wanted.is_empty() {
                let is_short = |&(place, width): &(usize, usize)| {
                    width < limits[place] && sums(place).is_some_and(Mixtures::is_narrow)
                };
                spectra.is_narrow = crowded.iter().any(is_short);
                return Ok(spectra);
            }
        }
    }

    /// The vectors that a crowded axis will need, if its tail goes on falling at the same rate.
    fn vectors_needed(&self, place: usize, level: f64) -> usize {
        let width = self.width(place) as f64;
        let (early, late) = (0.5 * width, CROWDED * width);
        let tail = |rank: f64| self.tail(place, rank as usize);
        let rate = (tail(early) / tail(late)).ln() / (late - early);
        let rank = late + (tail(late) / (AXIS_SHARE * level)).ln() / rate;
        (rank / CROWDED).min(MOST_GROWTH * width).max(LEAST_GROWTH * width).ceil() as usize
    }

    /// The places whose rank takes nearly all of their vectors, and the number of those.
    fn crowded(&self, level: f64) -> Vec<(usize, usize)> {
        let ranks = self.ranks_for(level);
        let of_place = |place: usize| {
            let width = self.ranges[place].as_ref()?.width();
            let most = (CROWDED * width as f64) as usize;
            (ranks[place] > most && self.tail(place, most) > NEGLIGIBLE * level).then_some((place, width))
        };
        (0..ranks.len()).filter_map(of_place).collect()
    }

    /// About the relative error of cutting one axis alone.
    pub fn tail(&self, place: usize, rank: usize) -> f64 {
        self.ranges[place].as_ref().filter(|_| rank < self.lens[place]).map_or(0.0, |range| range.tail(rank))
    }

    /// About the most relative error that these ranks can have. It is less where the axes leave out the same.
    pub fn error_at(&self, ranks: &[usize]) -> f64 {
        ranks.iter().enumerate().map(|(place, &rank)| self.tail(place, rank)).fold(0.0, f64::hypot)
    }

    /// The vectors that an axis has, or its length if it is kept whole.
    pub fn width(&self, place: usize) -> usize {
        self.ranges[place].as_ref().map_or(self.lens[place], RangeBasis::width)
    }

    /// Small ranks for the relative error `level`, or for the least that the vectors and limits allow. It drops
    /// one vector after another, always the one that saves the most numbers for its error.
    pub fn ranks_for(&self, level: f64) -> Vec<usize> {
        let places = 0..self.lens.len();
        let highest = |place: usize| match self.ranges[place] {
            Some(_) => self.width(place).min(self.limits[place]),
            None => self.lens[place],
        };
        let mut ranks: Vec<usize> = places.clone().map(highest).collect();
        let least = self.error_at(&ranks).powi(2);
        let mut spare = (level.powi(2) - least).max(NEGLIGIBLE.powi(2) * least);
        loop {
            let loss =
                |place: usize| self.tail(place, ranks[place] - 1).powi(2) - self.tail(place, ranks[place]).powi(2);
            let price = |place: usize| loss(place) / (ranks.around(place).fibres() as f64 + self.lens[place] as f64);
            let is_open = |&place: &usize| self.ranges[place].is_some() && ranks[place] > 1 && loss(place) <= spare;
            let Some(place) = places.clone().filter(is_open).min_by(|&a, &b| price(a).total_cmp(&price(b))) else {
                return ranks;
            };
            spare -= loss(place);
            ranks[place] -= 1;
        }
    }

    /// The leading vectors of each axis, or `None` where the width is the length.
    pub fn bases(&self, widths: &[usize]) -> Bases<T> {
        let of_place = |(place, &width): (usize, &usize)| {
            self.ranges[place].as_ref().filter(|_| width < self.lens[place]).map(|range| range.leading(width))
        };
        widths.iter().enumerate().map(of_place).collect()
    }
}
