//! The CF conventions' attributes for packed and missing values.

use smln_stream::{Dtype, Encoding, Packing, Precision};

/// An attribute's numbers, and whether its type is f32.
pub type Numbers = (Vec<f64>, bool);

const NAMES: [&str; 4] = ["scale_factor", "add_offset", "_FillValue", "missing_value"];

/// Sets an encoding's packing from an array's attributes. `default_fill` serves if they declare none.
pub fn apply(
    encoding: &mut Encoding,
    attribute: impl Fn(&str) -> Option<Numbers>,
    default_fill: Option<f64>,
    unsigned: bool,
) {
    let stored = encoding.dtype;
    if unsigned {
        encoding.dtype = stored.code().replace('i', "u").parse().unwrap_or(stored);
    }
    // Attributes are compared in the stored type, whatever type they were written in.
    let as_stored = |value: f64| match stored {
        Dtype::Float32 => f64::from(value as f32),
        _ if encoding.dtype != stored && value < 0.0 => value + 256.0_f64.powi(stored.size() as i32),
        _ => value,
    };
    let list = |name: &str| attribute(name).map(|(values, _)| values.into_iter().map(as_stored).collect::<Vec<_>>());
    let first = |name: &str| list(name)?.first().copied();
    let mut packing = Packing::none(encoding.dtype);
    packing.missing = list("_FillValue").unwrap_or_else(|| default_fill.map(as_stored).into_iter().collect());
    packing.missing.extend(list("missing_value").unwrap_or_default());
    packing.missing.retain(|value| !value.is_nan());
    packing.missing.dedup();
    packing.valid = match list("valid_range").as_deref() {
        Some(&[low, high]) => (low, high),
        _ => (first("valid_min").unwrap_or(packing.valid.0), first("valid_max").unwrap_or(packing.valid.1)),
    };
    for (name, value) in [("scale_factor", &mut packing.scale), ("add_offset", &mut packing.offset)] {
        if let Some((&[number], single)) = attribute(name).as_ref().map(|(numbers, single)| (&numbers[..], *single)) {
            *value = number;
            packing.precision = if single { packing.precision } else { Precision::F64 };
        }
    }
    encoding.packing = (packing != Packing::none(encoding.dtype)).then_some(packing);
}

/// What to tell the user of an array whose format does not prescribe these attributes, but which has them.
pub fn unapplied_note(attribute: impl Fn(&str) -> Option<Numbers>) -> Option<String> {
    let found: Vec<&str> = NAMES
        .into_iter()
        .filter(|name| attribute(name).is_some_and(|(values, _)| !values.iter().all(|value| value.is_nan())))
        .collect();
    (!found.is_empty())
        .then(|| format!("the values were read as stored; --unpack applies the array's {}", found.join(" and ")))
}
