//! JSON as Python writes it, with NaN and Infinity as bare words.
//!
//! `serde_json` has no such numbers, so in a [`Value`] each is a text that starts with a NUL.

use serde_json::Value;

const WORDS: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

fn escaped(word: &str) -> String {
    format!("\"\\u0000{word}\"")
}

#[cfg(feature = "zarr")]
fn mark_bare_words(text: &str) -> String {
    let mut marked = String::with_capacity(text.len());
    let mut rest = text;
    let mut in_string = false;
    let mut is_escaped = false;
    while let Some(letter) = rest.chars().next() {
        if !in_string && let Some(word) = WORDS.iter().find(|word| rest.starts_with(**word)) {
            marked += &escaped(word);
            rest = &rest[word.len()..];
            continue;
        }
        in_string ^= letter == '"' && !is_escaped;
        is_escaped = in_string && letter == '\\' && !is_escaped;
        marked.push(letter);
        rest = &rest[letter.len_utf8()..];
    }
    marked
}

#[cfg(feature = "zarr")]
fn marked(bytes: &[u8]) -> String {
    mark_bare_words(String::from_utf8_lossy(bytes).trim_start_matches('\u{feff}'))
}

/// Reads such JSON.
#[cfg(feature = "zarr")]
pub fn parse(bytes: &[u8]) -> serde_json::Result<Value> {
    serde_json::from_str(&marked(bytes))
}

/// Reads the metadata of an array or a group. A group's copy of all the others' is left out, since it can be large.
#[cfg(feature = "zarr")]
pub fn parse_node(bytes: &[u8]) -> serde_json::Result<Value> {
    #[derive(serde::Deserialize)]
    struct JsonNode {
        #[serde(default, rename = "consolidated_metadata")]
        _others: serde::de::IgnoredAny,
        #[serde(default)]
        attributes: Option<Value>,
        #[serde(flatten)]
        own: serde_json::Map<String, Value>,
    }
    let JsonNode { attributes, mut own, .. } = serde_json::from_str(&marked(bytes))?;
    own.extend(attributes.map(|attributes| ("attributes".into(), attributes)));
    Ok(own.into())
}

/// Strict JSON, in which a number that is not finite is its word in quotes, as in Zarr's fill values.
#[cfg(feature = "zarr")]
pub fn to_strict_text(value: &Value) -> String {
    WORDS.iter().fold(value.to_string(), |text, word| text.replace(&escaped(word), &format!("\"{word}\"")))
}

pub fn to_text(value: &Value) -> String {
    WORDS.iter().fold(value.to_string(), |text, word| text.replace(&escaped(word), word))
}

/// The word that a value stands for, if it is a number that is not finite.
pub fn bare_word(value: &Value) -> Option<&str> {
    value.as_str()?.strip_prefix('\0').filter(|word| WORDS.contains(word))
}

pub fn as_float(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| bare_word(value)?.parse().ok())
}

pub fn from_float(number: f64) -> Value {
    match number {
        f64::INFINITY => "\0Infinity".into(),
        f64::NEG_INFINITY => "\0-Infinity".into(),
        _ if number.is_nan() => "\0NaN".into(),
        _ => number.into(),
    }
}
