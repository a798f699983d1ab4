//! The CF conventions' attributes for packed and missing values, and for arrays that describe others.

use smln_stream::{Dtype, Encoding, Labels, Packing, Precision};

use crate::read::common::attributes::Attributes;
use crate::read::common::values::integer_range;

#[cfg(feature = "hdf5")]
const DECODING: [&str; 5] = ["scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"];
const REFERRING: [&str; 6] =
    ["coordinates", "bounds", "climatology", "ancillary_variables", "cell_measures", "formula_terms"];

/// The names of the arrays that describe this one.
pub fn references(attributes: &Attributes) -> impl Iterator<Item = &str> {
    REFERRING.iter().filter_map(|name| attributes.text(name)).flat_map(str::split_whitespace)
}

pub fn add_units(labels: &mut Labels, attributes: &Attributes) {
    labels.units = attributes.text("units").map(String::from);
    labels.calendar = attributes.text("calendar").map(String::from);
}

/// The value that NetCDF's unwritten entries have by default.
pub fn default_fill(dtype: Dtype) -> f64 {
    if dtype.is_float() { 9.969_209_968_386_869e36 } else { default_integer_fill(dtype) as f64 }
}

/// The same for a type of integers, exactly.
pub fn default_integer_fill(dtype: Dtype) -> i128 {
    let range = integer_range(dtype);
    let margin = i128::from(dtype.size() == 8);
    if *range.start() < 0 { range.start() + 1 + margin } else { range.end() - margin }
}

/// The least and the largest value of an integer type.
fn limits(dtype: Dtype) -> (f64, f64) {
    let range = integer_range(dtype);
    (*range.start() as f64, *range.end() as f64)
}

/// The type of the values, where `_Unsigned` overrules the file's.
pub fn true_type(declared: Dtype, attributes: &Attributes) -> Dtype {
    let code = match attributes.text("_Unsigned").map(str::to_lowercase).as_deref() {
        Some("true") => declared.code().replace('i', "u"),
        Some("false") => declared.code().replace('u', "i"),
        _ => return declared,
    };
    code.parse().unwrap_or(declared)
}

/// An array's declared type, and the type that its bits are read as.
#[derive(Clone, Copy)]
struct Types {
    declared: Dtype,
    read: Dtype,
}

impl Types {
    /// An attribute's number as the array would hold it.
    fn stored(self, number: f64) -> f64 {
        let (least, most) = limits(self.read);
        match self.read {
            Dtype::Float16 => half::f16::from_f64(number).into(),
            Dtype::Float32 => (number as f32).into(),
            _ if self.read == self.declared || !Self::holds(self.declared, number) => number,
            _ => (number - least).rem_euclid(most - least + 1.0) + least,
        }
    }

    fn holds(dtype: Dtype, number: f64) -> bool {
        if dtype.is_float() {
            return Self { declared: dtype, read: dtype }.stored(number) == number;
        }
        number.fract() == 0.0 && (limits(dtype).0..=limits(dtype).1).contains(&number)
    }

    /// Why bounds that were written in the type `written` cannot be meant for the stored values.
    fn flaw(self, bounds: &[f64], written: Dtype, packing: &Packing) -> Option<String> {
        let fits = |&bound: &f64| Self::holds(self.declared, bound) || Self::holds(self.read, bound);
        let is_unpacked = |&bound: &f64| {
            let (least, most) = limits(self.read);
            let slack = (most - least) / 2.0;
            (least - slack..=most + slack).contains(&((bound - packing.offset) / packing.scale))
        };
        let is_packed = !self.read.is_float() && (packing.scale, packing.offset) != (1.0, 0.0);
        if is_packed && written.is_float() && bounds.iter().all(is_unpacked) {
            Some("it is in unpacked units".into())
        } else if !bounds.iter().all(fits) {
            Some(format!("it does not fit the type {}", self.read))
        } else {
            matches!(*bounds, [low, high] if self.stored(low) > self.stored(high))
                .then(|| "its ends are the wrong way round".into())
        }
    }
}

/// Sets the valid range, and says which attributes it left out.
fn bound(packing: &mut Packing, attributes: &Attributes, types: Types) -> Vec<String> {
    let mut notes = Vec::new();
    let mut usable = |name: &str, count: usize| {
        let (bounds, written) = attributes.numbers(name).filter(|(bounds, _)| bounds.len() == count)?;
        let Some(flaw) = types.flaw(&bounds, written, packing) else {
            return Some(bounds.iter().map(|&bound| types.stored(bound)).collect::<Vec<_>>());
        };
        notes.push(format!("the attribute {name} was not applied, because {flaw}"));
        None
    };
    packing.valid = match usable("valid_range", 2) {
        Some(range) => (range[0], range[1]),
        None => (
            usable("valid_min", 1).map_or(f64::NEG_INFINITY, |least| least[0]),
            usable("valid_max", 1).map_or(f64::INFINITY, |most| most[0]),
        ),
    };
    notes
}

/// Sets an encoding's packing from an array's attributes, and returns notes for the user.
/// `default_fill` serves if they declare none.
pub fn apply(encoding: &mut Encoding, attributes: &Attributes, default_fill: Option<f64>) -> Vec<String> {
    let types = Types { declared: encoding.dtype, read: true_type(encoding.dtype, attributes) };
    let mut packing = Packing::none(types.read);
    for (name, value) in [("scale_factor", &mut packing.scale), ("add_offset", &mut packing.offset)] {
        let Some(number) = attributes.number(name) else { continue };
        *value = number;
        if !matches!(attributes.numbers(name), Some((_, Dtype::Float32))) {
            packing.precision = Precision::F64;
        }
    }
    let list = |name: &str| {
        attributes.numbers(name).map(|(numbers, _)| numbers).or_else(|| Some(vec![attributes.number(name)?]))
    };
    let fills = list("_FillValue").unwrap_or_else(|| default_fill.into_iter().collect());
    let missing = fills.into_iter().chain(list("missing_value").unwrap_or_default());
    packing.missing = missing.filter(|value| !value.is_nan()).map(|value| types.stored(value)).collect();
    packing.missing.dedup();
    let notes = bound(&mut packing, attributes, types);
    encoding.dtype = types.read;
    encoding.packing = (packing != Packing::none(types.read)).then_some(packing);
    notes
}

/// What to tell the user of an array that has these attributes, in a format that does not prescribe them.
#[cfg(feature = "hdf5")]
pub fn unapplied_note(attributes: &Attributes) -> Option<String> {
    let matters = |name: &&str| attributes.get(name).is_some() && !attributes.number(name).is_some_and(f64::is_nan);
    let found: Vec<&str> = DECODING.into_iter().filter(matters).collect();
    (!found.is_empty())
        .then(|| format!("the values were read as stored; --unpack applies the array's {}", found.join(" and ")))
}
