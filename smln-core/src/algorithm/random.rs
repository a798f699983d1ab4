//! A scheme's random maps as the dense matrices of the paper.

use crate::array::matrix::Matrix;
use crate::base::real::Real;
use crate::maps::axis::y_matrix;
use crate::maps::fibre::FibreMap;
use crate::scheme::widths::Scheme;

/// Each X and Y, for the tensor in storage order. They are made on demand, so that one X is held at a time.
pub struct RandomMatrices<'a>(pub &'a Scheme);

impl RandomMatrices<'_> {
    /// The places of the sketched axes, as they are processed.
    pub fn order(&self) -> impl Iterator<Item = usize> {
        self.0.order.iter().map(|&axis| self.0.place(axis))
    }

    /// X, with a row for each fibre of the tensor that it meets.
    pub fn x<T: Real>(&self, place: usize) -> Matrix<T> {
        let axis = self.0.place(place);
        let widths = self.0.modes[axis].widths.expect("the axis is sketched");
        let lens = self.0.layout.arrange(&self.0.lens_at(axis));
        FibreMap::new(self.0, axis, widths).to_matrix(&lens, place)
    }

    /// Y.
    pub fn y<T: Real>(&self, place: usize) -> Matrix<T> {
        y_matrix(self.0, self.0.place(place)).expect("the axis is sketched")
    }
}
