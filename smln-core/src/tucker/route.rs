//! The order in which a projection's blocks meet the bases. A dense product costs its width for each entry,
//! so the order can change the work several times over.

use crate::base::axes::sort_few;

/// Reading and writing a product costs about as much as this many more indices in its sum.
const OVERHEAD: f64 = 12.0;

/// Blocks of one shape, and the order of their products. Everything is by place.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Route {
    /// The shape of a block.
    pub block: Vec<usize>,
    /// The places that have a basis.
    pub order: Vec<usize>,
    /// About the multiply-adds for each entry of the tensor.
    pub cost: f64,
    /// The numbers that wait between products, beside those that are stacked for the last.
    pub held: f64,
}

impl Route {
    fn along(lens: &[usize], widths: &[Option<usize>], block: &[usize], order: Vec<usize>) -> Self {
        let mut shape = block.to_vec();
        let mut share = 1.0;
        let mut cost = 0.0;
        let mut held = 0.0;
        for (step, &place) in order.iter().enumerate() {
            let width = widths[place].unwrap_or(lens[place]);
            let is_last = step + 1 == order.len();
            // Slices of the slowest axis are stacked for the last product.
            let summed = if is_last && place == 0 { block[0].max(width / 2) } else { block[place] };
            cost += share * width as f64 * (1.0 + OVERHEAD / summed.min(lens[place]) as f64);
            share *= width as f64 / lens[place] as f64;
            shape[place] = width;
            held += if is_last { 0.0 } else { shape.iter().map(|&len| len as f64).product() };
        }
        Self { block: block.to_vec(), order, cost, held }
    }

    /// The routes worth trying for bases of these widths. In the first, the axes that blocks hold in part go
    /// last, the slowest at the end. In a second, the fastest of them goes where it is cheapest, and its products
    /// are summed over blocks before they go on.
    pub fn candidates(lens: &[usize], widths: &[Option<usize>], block: &[usize]) -> Vec<Self> {
        let width = |place: usize| widths[place].unwrap_or(lens[place]);
        let key = |&place: &usize| 1.0 / lens[place] as f64 - 1.0 / width(place) as f64;
        let projected = (0..lens.len()).rev().filter(|&place| widths[place].is_some());
        let (mut whole, partial): (Vec<_>, Vec<_>) = projected.partition(|&place| block[place] >= lens[place]);
        sort_few(&mut whole, key);
        let mut orders = vec![[&whole[..], &partial].concat()];
        if let Some((&fastest, others)) = partial.split_first()
            && 2 * block[fastest] > width(fastest)
            && (fastest + 1..lens.len()).all(|place| block[place] >= lens[place])
        {
            whole.push(fastest);
            sort_few(&mut whole, key);
            orders.push([&whole[..], others].concat());
        }
        orders.into_iter().map(|order| Self::along(lens, widths, block, order)).collect()
    }

    /// The multiply-adds for each entry if the whole tensor were one block.
    pub fn least_cost(lens: &[usize], widths: &[Option<usize>]) -> f64 {
        Self::candidates(lens, widths, lens)[0].cost
    }
}
