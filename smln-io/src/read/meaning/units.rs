//! Units as text.

/// Ways of writing one unit, without case, spaces and underscores.
const SAME_UNITS: [&[&str]; 3] = [
    &["k", "kelvin", "kelvins", "degk", "degreek", "degreesk"],
    &["degc", "°c", "celsius", "degreec", "degreesc", "degreecelsius", "degreescelsius"],
    &["m", "meter", "meters", "metre", "metres"],
];

pub fn are_same_units(ours: &str, theirs: &str) -> bool {
    let plain = |units: &str| units.replace([' ', '_', '*', '^'], "");
    let names = |spellings: &[&str], units: &str| spellings.contains(&plain(units).to_lowercase().as_str());
    plain(ours) == plain(theirs)
        || SAME_UNITS.iter().any(|spellings| names(spellings, ours) && names(spellings, theirs))
}
