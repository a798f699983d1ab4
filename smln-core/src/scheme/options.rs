//! The settings of a decomposition.

use crate::base::axes::per_axis_ranks;
use crate::base::error::Result;

/// The maps X and Y.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Maps {
    /// Four non-zeros a row: an entry costs a few multiply-adds whatever the rank.
    #[default]
    Sparse,
    /// Dense Gaussian matrices, as in the paper.
    Gaussian,
    /// Gaussian Y, and X a Khatri-Rao product of Gaussian matrices, so that a term in Tucker or CP
    /// form is sketched through its factors.
    KhatriRao,
    /// Each Y is learnt from the data as it passes, and has one non-zero a row. One pass then comes within a
    /// few percent of ST-HOSVD's error. The data must come in order, a slice after a slice, and the sketch can
    /// be neither saved nor merged.
    ///
    /// ```
    /// use smln_core::{Maps, Options, Reference, Tensor, smln};
    ///
    /// let tensor = Tensor::from_fn(&[30, 40, 20], |i| 1.0 / (1 + i[0] + i[1] + i[2]) as f64);
    /// let tucker = smln(&Reference, &tensor, Options::new([5]).maps(Maps::Adaptive))?;
    /// assert!((tucker.norm() / tensor.norm() - 1.0).abs() < 1e-5);
    /// # Ok::<(), smln_core::Error>(())
    /// ```
    Adaptive,
}

impl Maps {
    /// Whether X and Y have a few non-zeros a row.
    pub(crate) fn are_sparse(self) -> bool {
        matches!(self, Self::Sparse | Self::Adaptive)
    }
}

/// What each X is applied to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Method {
    /// The tensor as the earlier modes' Y have reduced it: the paper's method.
    #[default]
    Smln,
    /// The whole tensor: the non-sequential baseline.
    Mln,
}

crate::named_variants!(
    Maps,
    "maps",
    Sparse = "sparse",
    Gaussian = "gaussian",
    KhatriRao = "khatri-rao",
    Adaptive = "adaptive"
);
crate::named_variants!(Method, "method", Smln = "smln", Mln = "mln");

/// ℓ, as it was asked for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Oversampling {
    ByAxis(Vec<usize>),
    /// The bits of the f64 that each rank is multiplied by, since options can be compared.
    Multiple(u64),
}

/// The ranks, and how to reach them. In every list, one number stands for all axes.
///
/// ```
/// use smln_core::{Maps, Options};
///
/// let options = Options::new([20, 30, 3]).maps(Maps::Gaussian).skip([2]).seed(7);
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Options {
    pub(crate) ranks: Vec<usize>,
    pub(crate) oversample: Option<Oversampling>,
    pub(crate) least_oversample: usize,
    pub(crate) range_factor: Option<usize>,
    pub(crate) order: Option<Vec<usize>>,
    pub(crate) skip: Vec<usize>,
    pub(crate) maps: Option<Maps>,
    pub(crate) method: Method,
    pub(crate) paper: bool,
    pub(crate) seed: u64,
}

impl Options {
    /// The defaults at these ranks. A rank above its axis's length is lowered to it.
    pub fn new(ranks: impl AsRef<[usize]>) -> Self {
        Self {
            ranks: ranks.as_ref().to_vec(),
            oversample: None,
            least_oversample: 8,
            range_factor: None,
            order: None,
            skip: Vec::new(),
            maps: None,
            method: Method::Smln,
            paper: false,
            seed: 0,
        }
    }

    /// Other ranks.
    pub fn ranks(self, ranks: impl AsRef<[usize]>) -> Self {
        Self { ranks: ranks.as_ref().to_vec(), ..self }
    }

    /// ℓ, by which Y is wider than the rank. The default is half the rank, and at least 8.
    pub fn oversample(self, extra: impl AsRef<[usize]>) -> Self {
        Self { oversample: Some(Oversampling::ByAxis(extra.as_ref().to_vec())), ..self }
    }

    /// ℓ as a multiple of each rank, rounded down, and still at least 8. It replaces
    /// [`oversample`](Self::oversample). With 2, one pass comes within a few percent of ST-HOSVD's error.
    ///
    /// ```
    /// use smln_core::{Options, Reference, Tensor, sketch};
    ///
    /// let options = Options::new([10, 2]).oversample_multiple(2.0);
    /// let sketched = sketch(&Reference, &Tensor::<f64>::zeros(&[50, 60]), options)?;
    /// assert_eq!(sketched.core().shape(), [10 + 20, 2 + 8]);
    /// # Ok::<(), smln_core::Error>(())
    /// ```
    pub fn oversample_multiple(self, multiple: f64) -> Self {
        Self { oversample: Some(Oversampling::Multiple(multiple.to_bits())), ..self }
    }

    /// How many times wider X is than Y. The default is 8 for sparse and adaptive maps, and 4 for dense ones.
    pub fn range_factor(self, factor: usize) -> Self {
        Self { range_factor: Some(factor), ..self }
    }

    /// The axes to process first, in order. The rest follow in the cheapest order, which is the default.
    pub fn order(self, axes: impl AsRef<[usize]>) -> Self {
        Self { order: Some(axes.as_ref().to_vec()), ..self }
    }

    /// Axes to keep whole, for a partial Tucker decomposition. Their ranks are ignored.
    pub fn skip(self, axes: impl AsRef<[usize]>) -> Self {
        Self { skip: axes.as_ref().to_vec(), ..self }
    }

    /// The maps. The default is sparse, and [`Maps::Adaptive`] is more accurate.
    pub fn maps(self, maps: Maps) -> Self {
        Self { maps: Some(maps), ..self }
    }

    /// Sequential, which is the default, or not.
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// The method as published: Gaussian maps unless [`maps`](Self::maps) says otherwise, X with r
    /// columns, and ℓ = r/2.
    ///
    /// For a tensor in memory it then forms each X and each reduced tensor whole, as the paper does.
    /// The first of them take r/n and (r + ℓ)/n of the tensor's own memory. `smln-stream` forms neither.
    pub fn paper(self) -> Self {
        Self { paper: true, ..self }
    }

    /// The seed of every random map. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The options for a sketch that a second pass will follow. Its bases are only as good as the first
    /// modes' Y leaves them, which a wider Y helps most at small ranks, where it costs least.
    #[doc(hidden)]
    pub fn for_later_passes(&self) -> Options {
        Options { least_oversample: 16, ..self.clone() }
    }

    /// [`range_factor`](Self::range_factor), unless one was given or the method is as published.
    #[doc(hidden)]
    pub fn or_range_factor(self, factor: usize) -> Self {
        Self { range_factor: self.range_factor.or((!self.paper).then_some(factor)), ..self }
    }

    /// Whether the maps are to be learnt from the data.
    #[doc(hidden)]
    pub fn is_adaptive(&self) -> bool {
        self.maps == Some(Maps::Adaptive)
    }

    /// Whether any option says how to sketch, beyond the ranks, the skipped axes and the seed.
    #[doc(hidden)]
    pub fn shapes_the_sketch(&self) -> bool {
        *self != self.plain_at(&self.ranks)
    }

    /// These ranks, with the same skipped axes and seed, and the defaults for the rest.
    #[doc(hidden)]
    pub fn plain_at(&self, ranks: &[usize]) -> Self {
        Self::new(ranks).skip(&self.skip).seed(self.seed)
    }

    /// Each option's name and its value if it is set, in words that stay the same from release to release.
    #[doc(hidden)]
    pub fn in_words(&self) -> [(&'static str, Option<String>); 10] {
        let Self { ranks, oversample, least_oversample, range_factor, order, skip, maps, method, paper, seed } = self;
        let list = |list: &Vec<usize>| list.iter().map(usize::to_string).collect::<Vec<_>>().join(",");
        let oversample = oversample.as_ref().map(|oversample| match oversample {
            Oversampling::ByAxis(extra) => list(extra),
            Oversampling::Multiple(bits) => format!("{bits}x"),
        });
        [
            ("ranks", Some(list(ranks))),
            ("oversample", oversample),
            ("least oversample", Some(least_oversample.to_string())),
            ("range factor", range_factor.map(|factor| factor.to_string())),
            ("order", order.as_ref().map(list)),
            ("skip", Some(list(skip))),
            ("maps", maps.map(|maps| maps.to_string())),
            ("method", Some(method.to_string())),
            ("paper", Some(paper.to_string())),
            ("seed", Some(seed.to_string())),
        ]
    }

    /// The rank of each axis, as given.
    #[doc(hidden)]
    pub fn requested_ranks(&self, axes: usize) -> Result<Vec<usize>> {
        per_axis_ranks(&self.ranks, axes)
    }
}

impl Default for Options {
    /// No limit on any rank, for when a tolerance chooses them.
    fn default() -> Self {
        Self::new([usize::MAX])
    }
}

impl<R: AsRef<[usize]>> From<R> for Options {
    fn from(ranks: R) -> Self {
        Self::new(ranks)
    }
}

impl From<&Options> for Options {
    fn from(options: &Options) -> Self {
        options.clone()
    }
}
