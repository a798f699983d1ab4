//! Whether inputs hold the same thing, by their names and units.

use smln_stream::Labels;

use crate::read::meaning::units::are_same_units;

/// How an input differs from the first.
pub struct Difference {
    pub text: String,
    /// The way out, if the two must not be put together.
    pub remedy: Option<&'static str>,
}

/// Compares an input's labels with the first's. Stacking may well put different variables side by side.
pub fn differences(own: &Labels, first: &Labels, first_name: &str, join: bool) -> Vec<Difference> {
    let mut found = Vec::new();
    let mut differ = |what: &str, own: String, theirs: String, remedy: Option<&'static str>| {
        found.push(Difference { text: format!("its {what} {own}, and in {first_name} {theirs}"), remedy });
    };
    let are_named = [own, first].iter().all(|labels| labels.axis_names.iter().any(|name| !name.is_empty()));
    if are_named && own.axis_names != first.axis_names {
        let is_moved = |(name, theirs): (&String, &String)| name != theirs && first.axis_names.contains(name);
        let are_reordered = own.axis_names.iter().zip(&first.axis_names).any(is_moved);
        let remedy =
            are_reordered.then_some("give the axes one order first, as `ncpdq -a` and xarray's `transpose` do");
        differ("axes are", format!("{:?}", own.axis_names), format!("{:?}", first.axis_names), remedy);
    }
    if let Some((own, theirs)) =
        own.variable.as_ref().zip(first.variable.as_ref()).filter(|(own, theirs)| own != theirs)
    {
        let remedy =
            (join && are_named).then_some("choose one with --var, or leave out --join to stack different variables");
        differ("variable is", own.clone(), theirs.clone(), remedy);
    }
    if let Some((own, theirs)) = own.units.as_ref().zip(first.units.as_ref()).filter(|(a, b)| !are_same_units(a, b)) {
        differ("units are", own.clone(), theirs.clone(), join.then_some("convert them to the same units first"));
    }
    found
}
