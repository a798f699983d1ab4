//! The attributes of an array or a group, in one form for every format.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use smln_stream::internal::encode_as;
use smln_stream::{Dtype, Encoding};

use super::json;
use super::values::{from_integers, integers};

#[derive(Debug, Clone, PartialEq)]
pub enum Attribute {
    /// Little-endian, in the type that they were written in.
    Numbers(Vec<u8>, Dtype),
    Text(String),
    Texts(Vec<String>),
    /// Any of Zarr's but a text.
    Json(Value),
}

/// JSON's numbers in a type, if it holds them exactly.
fn typed(value: &Value, dtype: Dtype) -> Option<Attribute> {
    let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    if dtype.is_float() {
        let floats = values.iter().map(json::as_float).collect::<Option<Vec<_>>>()?;
        let attribute = Attribute::of(&floats, dtype);
        let is_exact = attribute.numbers()?.0.iter().zip(&floats).all(|(held, float)| held == float || float.is_nan());
        return is_exact.then_some(attribute);
    }
    let whole = |value: &Value| match dtype {
        Dtype::Bool => value.as_bool().map(i128::from),
        _ => value.as_number()?.as_i128(),
    };
    Some(Attribute::Numbers(from_integers(&values.iter().map(whole).collect::<Option<Vec<_>>>()?, dtype)?, dtype))
}

impl Attribute {
    /// The nearest values of a type.
    pub fn of(values: &[f64], dtype: Dtype) -> Self {
        let mut bytes = Vec::new();
        encode_as(dtype, values, &mut bytes);
        Self::Numbers(bytes, dtype)
    }

    /// A value of JSON, as numbers of `dtype` if it is such.
    pub fn from_json(value: &Value, dtype: Option<Dtype>) -> Self {
        let text = value.as_str().filter(|_| json::bare_word(value).is_none()).map(|text| Self::Text(text.into()));
        text.or_else(|| typed(value, dtype?)).unwrap_or_else(|| Self::Json(value.clone()))
    }

    pub fn to_json(&self) -> Value {
        let mut numbers: Vec<Value> = match self {
            Self::Text(text) => return text.as_str().into(),
            Self::Texts(texts) => return texts.as_slice().into(),
            Self::Json(value) => return value.clone(),
            Self::Numbers(bytes, Dtype::Bool) => bytes.iter().map(|&byte| (byte != 0).into()).collect(),
            Self::Numbers(bytes, dtype) if !dtype.is_float() => {
                integers(bytes, *dtype).filter_map(serde_json::Number::from_i128).map(Value::from).collect()
            }
            Self::Numbers(..) => {
                self.numbers().into_iter().flat_map(|numbers| numbers.0).map(json::from_float).collect()
            }
        };
        if numbers.len() == 1 { numbers.remove(0) } else { numbers.into() }
    }

    /// As anything but JSON. What nests becomes its text.
    pub fn without_json(&self) -> Self {
        let Self::Json(value) = self else { return self.clone() };
        let numbers = [Dtype::Int64, Dtype::Uint64, Dtype::Float64, Dtype::Bool]
            .into_iter()
            .find_map(|dtype| typed(value, dtype));
        let texts = || Vec::deserialize(value).ok().map(Self::Texts);
        numbers.or_else(texts).unwrap_or_else(|| Self::Text(json::to_text(value)))
    }

    /// With the type that they were written in.
    pub fn numbers(&self) -> Option<(Vec<f64>, Dtype)> {
        let Self::Numbers(bytes, dtype) = self.without_json() else { return None };
        let mut values = vec![0.0; bytes.len() / dtype.size()];
        Encoding::new(dtype, false).decode(&bytes, &mut values);
        Some((values, dtype))
    }

    /// Its numbers in another type. Floats are rounded, and integers must be exact.
    #[cfg(feature = "zarr")]
    pub fn cast(&self, dtype: Dtype) -> Option<Self> {
        typed(&self.to_json(), dtype).or_else(|| {
            let (numbers, _) = self.numbers()?;
            let nearest = Self::of(&numbers, dtype);
            (dtype.is_float() || nearest.numbers()?.0 == numbers).then_some(nearest)
        })
    }

    /// Its numbers, if they are whole ones of this type.
    #[cfg(feature = "zarr")]
    pub fn integers(&self, dtype: Dtype) -> Option<Vec<i128>> {
        let Self::Numbers(bytes, _) = self.cast(dtype)? else { return None };
        Some(integers(&bytes, dtype).collect())
    }
}

/// In their file's order.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Typed", into = "Typed")]
pub struct Attributes(pub Vec<(String, Attribute)>);

/// Attributes as JSON, with the types that it would lose.
#[derive(Serialize, Deserialize)]
pub struct Typed {
    pub values: Map<String, Value>,
    pub types: BTreeMap<String, Dtype>,
}

impl From<Typed> for Attributes {
    fn from(Typed { values, types }: Typed) -> Self {
        let attribute = |(name, value): (String, Value)| {
            let attribute = Attribute::from_json(&value, types.get(&name).copied());
            (name, attribute)
        };
        Self(values.into_iter().map(attribute).collect())
    }
}

impl From<Attributes> for Typed {
    fn from(Attributes(all): Attributes) -> Self {
        let type_of = |(name, attribute): &(String, Attribute)| match attribute {
            Attribute::Numbers(_, dtype) => Some((name.clone(), *dtype)),
            _ => None,
        };
        let types = all.iter().filter_map(type_of).collect();
        Self { values: all.into_iter().map(|(name, attribute)| (name, attribute.to_json())).collect(), types }
    }
}

impl Attributes {
    pub fn get(&self, name: &str) -> Option<&Attribute> {
        self.0.iter().find(|pair| pair.0 == name).map(|pair| &pair.1)
    }

    #[cfg(feature = "zarr")]
    pub fn set(&mut self, name: &str, attribute: Attribute) {
        match self.0.iter_mut().find(|pair| pair.0 == name) {
            Some(pair) => pair.1 = attribute,
            None => self.0.push((name.into(), attribute)),
        }
    }

    #[cfg(feature = "zarr")]
    pub fn remove(&mut self, names: &[&str]) {
        self.0.retain(|pair| !names.contains(&pair.0.as_str()));
    }

    pub fn numbers(&self, name: &str) -> Option<(Vec<f64>, Dtype)> {
        self.get(name)?.numbers()
    }

    /// The value of an attribute that is one number. Some writers put it in quotes.
    pub fn number(&self, name: &str) -> Option<f64> {
        match self.numbers(name) {
            Some((numbers, _)) => numbers.first().copied().filter(|_| numbers.len() == 1),
            None => self.text(name)?.trim().parse().ok(),
        }
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        match self.get(name)? {
            Attribute::Text(text) => Some(text.trim_end_matches('\0')),
            _ => None,
        }
    }
}
