//! Stores described, for people and as JSON.

use std::path::Path;

use serde_json::{Value, json};
use smln_core::internal::Grid;
use smln_io::internal::{Contents, DataSet, Description, Variable, VariableKind, describe, open_data_set};
use smln_io::{Accuracy, Result, Target};
use smln_stream::internal::format_bytes;
use smln_stream::{Dtype, Labels};

use crate::files::bytes_on_disk;
use crate::summary::Summary;
use crate::wording::{by, count, relative_error, short};

const CHANGED: &str = "another program has changed the store";

pub fn units(labels: &Labels) -> String {
    labels.units.as_ref().map_or(String::new(), |units| format!(" {units}"))
}

pub fn add_errors(summary: &mut Summary, accuracy: Accuracy, shape: &[usize], labels: &Labels) {
    let missing = (shape.volume() as u64).saturating_sub(accuracy.count);
    summary.object["exact_error"] = accuracy.relative_error().into();
    summary.object["rmse"] = accuracy.rmse.into();
    summary.object["missing"] = missing.into();
    summary.row("error", format!("{}, exact", relative_error(accuracy.relative_error())));
    summary.row("typical error", format!("{}{}, as a root mean square", short(accuracy.rmse), units(labels)));
    summary.largest_error(Some(accuracy.max_error), labels);
    if missing > 0 {
        summary.row(
            "missing",
            format!("{} entries are NaN, infinite or fill values, and keep their places", count(missing)),
        );
    }
}

fn add_unknown_error(summary: &mut Summary, reason: &str) {
    for key in ["exact_error", "rmse", "max_error"] {
        summary.object[key] = Value::Null;
    }
    summary.row("error", format!("not known, since {reason}; `smln error` measures it"));
}

/// An error in one line.
pub fn errors_in_brief(accuracy: Accuracy, labels: &Labels) -> String {
    format!("error {}, largest {}{}", short(accuracy.relative_error()), short(accuracy.max_error), units(labels))
}

fn targets(store: &Description) -> String {
    let stated = |target: &Target| match *target {
        Target::Relative(share) => format!("a relative error of {share:e}"),
        Target::Rmse(error) => format!("a root mean square of {error}{}", units(&store.labels)),
        Target::MaxError(bound) => format!("{bound}{} in every entry", units(&store.labels)),
        Target::MaxRelativeError { relative, absolute: 0.0 } => format!("{relative} of every entry"),
        Target::MaxRelativeError { relative, absolute } => {
            format!("the larger of {relative} of every entry and {absolute}{}", units(&store.labels))
        }
        _ => "another".into(),
    };
    store.targets.iter().map(stated).collect::<Vec<_>>().join(" or ")
}

fn add_size(summary: &mut Summary, path: &Path, input_bytes: u64) {
    summary.object["input_bytes"] = input_bytes.into();
    let bytes = bytes_on_disk(path);
    let ratio = bytes.map(|bytes| input_bytes as f64 / bytes as f64);
    summary.object["file_bytes"] = json!(bytes);
    summary.object["byte_ratio"] = json!(ratio);
    let size = bytes.zip(ratio).map_or(String::new(), |(bytes, ratio)| {
        format!(
            ", {}, {} times fewer bytes than the data's {}",
            format_bytes(bytes),
            short(ratio),
            format_bytes(input_bytes)
        )
    });
    summary.row("store", format!("{}{size}", path.display()));
}

fn of_array(path: &Path, store: &Description) -> Summary {
    let Description { shape, chunks, dtype, labels, .. } = store;
    let mut summary = Summary::new(json!({
        "kind": "store",
        "shape": shape,
        "dtype": dtype,
        "chunks": chunks,
        "targets": store.targets,
        "source": labels,
        "incomplete": store.incomplete,
    }));
    summary.shape(shape, labels);
    if labels.dtype.is_some_and(|stored| stored != *dtype) {
        summary.row("type", format!("values come back as {dtype}"));
    }
    summary.row("target", format!("{}, met in each chunk of {}", targets(store), by(chunks)));
    if store.is_changed {
        add_unknown_error(&mut summary, CHANGED);
    } else {
        add_errors(&mut summary, store.accuracy, shape, labels);
    }
    if store.cut_slices > 0 && !store.is_changed {
        summary.object["cut_slices"] = store.cut_slices.into();
        summary.row("", format!("these figures include {} slices that were cut off again", store.cut_slices));
    }
    if let Some(reason) = &store.incomplete {
        summary.row("incomplete", reason);
    }
    add_size(&mut summary, path, (shape.volume() as u64).saturating_mul(labels.dtype.unwrap_or(*dtype).size() as u64));
    summary
}

/// Text counts as one byte for each entry.
fn input_bytes(variable: &Variable) -> u64 {
    let size =
        if let VariableKind::Characters(len) = variable.kind { len } else { variable.dtype().map_or(1, Dtype::size) };
    (variable.shape.volume() as u64).saturating_mul(size as u64)
}

/// What any variable of any store has.
fn of_variable(path: &Path, variable: &Variable) -> (Value, String) {
    let dtype = match &variable.kind {
        VariableKind::Numbers(dtype) => dtype.to_string(),
        VariableKind::Other(kind) => kind.clone(),
        _ => "text".into(),
    };
    let file_bytes = bytes_on_disk(&path.join(&variable.name).join("c"));
    let text =
        if variable.shape.is_empty() { format!("one {dtype}") } else { format!("{} {dtype}", by(&variable.shape)) };
    let object = json!({
        "name": variable.name,
        "shape": variable.shape,
        "dimensions": variable.dimensions,
        "dtype": dtype,
        "input_bytes": input_bytes(variable),
        "file_bytes": file_bytes,
    });
    (object, text)
}

/// A variable of a data set that `pack` wrote.
fn of_packed_variable(path: &Path, contents: &Contents, variable: &Variable) -> (Value, String) {
    let (mut object, mut text) = of_variable(path, variable);
    let packed = contents.packed(variable);
    let accuracy = packed.map(|packed| packed.accuracy).unwrap_or_default();
    let is_known = !contents.has_unknown_error(variable);
    object["exact_error"] = is_known.then(|| accuracy.relative_error()).into();
    object["rmse"] = is_known.then_some(accuracy.rmse).into();
    object["max_error"] = is_known.then_some(accuracy.max_error).into();
    object["targets"] = json!(packed.map_or(&[][..], |packed| &packed.targets));
    text += &match packed {
        _ if !contents.is_lossy(variable) => ", exact".into(),
        Some(packed) if is_known => {
            format!(", within {}: {}", targets(packed), errors_in_brief(accuracy, &packed.labels))
        }
        Some(packed) => format!(", within {}", targets(packed)),
        None => ", coded by another program".into(),
    };
    if let Some(bytes) = object["file_bytes"].as_u64().filter(|&bytes| packed.is_some() && bytes > 0) {
        text +=
            &format!("; {}, {} times fewer", format_bytes(bytes), short(input_bytes(variable) as f64 / bytes as f64));
    }
    (object, text)
}

/// Its errors are the worst of any variable, and the other figures of one array are those of the largest.
fn of_data_set(path: &Path, contents: &Contents) -> Summary {
    let all = &contents.outline.variables;
    let main = contents
        .lossy()
        .into_iter()
        .rev()
        .max_by_key(|variable| variable.shape.volume())
        .or(contents.outline.largest());
    let mut summary = Summary::new(json!({"kind": "store", "shape": main.map(|main| &main.shape), "incomplete": null}));
    if let Some(packed) = main.and_then(|main| contents.packed(main)) {
        summary.object = of_array(path, packed).object;
    }
    let (lossy, exact): (Vec<&Variable>, Vec<&Variable>) = all.iter().partition(|variable| contents.is_lossy(variable));
    let mut objects = Vec::new();
    for variable in lossy.into_iter().chain(exact) {
        let (object, text) = of_packed_variable(path, contents, variable);
        summary.row(&variable.name, text);
        objects.push(object);
    }
    for key in ["exact_error", "max_error"] {
        summary.object[key] = objects.iter().filter_map(|object| object[key].as_f64()).fold(0.0, f64::max).into();
    }
    if all.iter().any(|variable| contents.has_unknown_error(variable)) {
        add_unknown_error(&mut summary, CHANGED);
    }
    summary.object["variables"] = objects.into();
    summary.object["grows_along"] = contents.along().into();
    add_size(&mut summary, path, all.iter().map(input_bytes).fold(0, u64::saturating_add));
    summary
}

/// A store as `pack` left it.
pub fn of_packed(path: &Path) -> Result<Summary> {
    Ok(match Contents::read(path)? {
        Some(contents) => of_data_set(path, &contents),
        None => of_array(path, &describe(path)?),
    })
}

/// Any store. One that another program wrote or changed has no errors to tell.
pub fn of_store(path: &Path) -> Result<Summary> {
    if let Ok(summary) = of_packed(path) {
        return Ok(summary);
    }
    let set = open_data_set(path)?;
    let outline = set.outline();
    let mut objects = Vec::new();
    let shape = outline.largest().map(|largest| &largest.shape);
    let mut summary = Summary::new(json!({"kind": "store", "shape": shape}));
    for variable in &outline.variables {
        let (object, text) = of_variable(path, variable);
        summary.row(&variable.name, text);
        objects.push(object);
    }
    summary.object["variables"] = objects.into();
    add_unknown_error(&mut summary, "it is not a store as `smln pack` left it");
    add_size(&mut summary, path, outline.variables.iter().map(input_bytes).fold(0, u64::saturating_add));
    Ok(summary)
}
