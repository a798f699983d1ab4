//! What a variable is for, which decides whether it may be packed with an error.

use smln_stream::Dtype;

use super::index::Index;
use super::outline::Variable;
use super::terms::is_scaled;

/// A variable with one of these attributes is a coordinate, or a part of a mesh or of a ragged array.
const OF_COORDINATES: [&str; 7] =
    ["axis", "_CoordinateAxisType", "cf_role", "start_index", "compress", "sample_dimension", "instance_dimension"];
const OF_FLAGS: [&str; 3] = ["flag_values", "flag_masks", "flag_meanings"];
/// In lower case and without underscores.
const UNITS_OF_PLACE: [&str; 8] =
    ["degreesnorth", "degreenorth", "degreesn", "degreen", "degreeseast", "degreeeast", "degreese", "degreee"];
/// Words in the names that models give their grids, such as `nav_lat`, `XLONG_U` and `lonCell`.
const WORDS_OF_PLACE: [&str; 22] = [
    "lat",
    "lon",
    "lats",
    "lons",
    "latitude",
    "longitude",
    "xlat",
    "xlong",
    "tlat",
    "tlon",
    "tlong",
    "ulat",
    "ulon",
    "ulong",
    "geolat",
    "geolon",
    "latcell",
    "loncell",
    "latedge",
    "lonedge",
    "latvertex",
    "lonvertex",
];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    /// It says where or when other values lie.
    Coordinate,
    /// Flags, booleans, times and text, in which a value that is nearly right is wrong.
    Labels,
    /// Integers with no scale. They may be measurements, but also counts, classes or indices.
    Integers,
    Measurement,
}

fn is_place(variable: &Variable) -> bool {
    let text = |name: &str| variable.attributes.text(name).unwrap_or_default().to_lowercase();
    let standard_name = text("standard_name");
    let name = variable.own_name().to_lowercase();
    UNITS_OF_PLACE.contains(&text("units").replace(['_', ' '], "").as_str())
        || ["latitude", "longitude", "grid_latitude", "grid_longitude"].contains(&standard_name.as_str())
        || standard_name.ends_with("_coordinate")
        || name.split(|letter: char| !letter.is_alphabetic()).any(|word| WORDS_OF_PLACE.contains(&word))
}

impl Index<'_> {
    pub(crate) fn role(&self, variable: &Variable) -> Role {
        let has_any = |names: &[&str]| names.iter().any(|name| variable.attributes.get(name).is_some());
        if self.locates(variable) || has_any(&OF_COORDINATES) || is_place(variable) {
            return Role::Coordinate;
        }
        let Some((dtype, packing)) = variable.dtype().zip(variable.declared_packing()) else { return Role::Labels };
        if dtype == Dtype::Bool || has_any(&OF_FLAGS) || self.holds_times(variable) {
            Role::Labels
        } else if (dtype.is_float() && !variable.was_integers) || is_scaled(&packing) {
            Role::Measurement
        } else {
            Role::Integers
        }
    }
}
