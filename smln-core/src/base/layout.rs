//! The order of a tensor's entries in memory.

/// The order in which a tensor's entries lie in memory or arrive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "lowercase"))]
pub enum Layout {
    /// The last index varies fastest, as in NumPy.
    #[default]
    C,
    /// The first index varies fastest, as in Fortran and MATLAB.
    Fortran,
}

impl Layout {
    /// Turns a list by axis into one from the slowest axis to the fastest, or back.
    pub fn arrange<V: Clone>(self, by_axis: &[V]) -> Vec<V> {
        match self {
            Self::C => by_axis.to_vec(),
            Self::Fortran => by_axis.iter().rev().cloned().collect(),
        }
    }

    /// Turns an axis into its place from the slowest to the fastest, or back.
    pub fn place(self, axis: usize, axes: usize) -> usize {
        match self {
            Self::C => axis,
            Self::Fortran => axes - 1 - axis,
        }
    }
}

crate::named_variants!(Layout, "layout", C = "c", Fortran = "f");
