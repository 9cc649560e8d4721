//! Numbers, lists and sums, as descriptions write them.

/// A value in the data's units.
pub(crate) fn number(value: f64) -> String {
    significant(value, 4)
}

/// A `value` to so many significant `digits`, or to the nearest whole number if that has more. Only
/// a very large or a very small one has an exponent.
pub(crate) fn significant(value: f64, digits: usize) -> String {
    let decimals = digits.saturating_sub(1);
    let rounded: f64 = format!("{value:.decimals$e}").parse().unwrap_or(value);
    match rounded.abs() {
        0.0 => "0".to_owned(),
        size if !(1e-6..1e15).contains(&size) => format!("{rounded:e}"),
        size if size >= 10_f64.powi(digits as i32) => format!("{value:.0}"),
        _ => rounded.to_string(),
    }
}

/// The `items` as "a, b and c".
pub(crate) fn list(items: impl IntoIterator<Item = String>) -> String {
    let mut items = Vec::from_iter(items);
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { format!("{} and {last}", items.join(", ")) }
}

/// The sum of some `terms`, each a factor and what it multiplies. A constant multiplies "".
pub(crate) fn sum(terms: impl IntoIterator<Item = (f64, String)>) -> String {
    let mut text = String::new();
    for (factor, name) in terms {
        text += match (text.is_empty(), factor < 0.0) {
            (true, true) => "-",
            (true, false) => "",
            (false, true) => " - ",
            (false, false) => " + ",
        };
        text += &match name.is_empty() {
            true => number(factor.abs()),
            false => format!("{} × {name}", significant(factor.abs(), 3)),
        };
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_plain_in_ordinary_ranges() {
        for (value, wanted) in [
            (1.053_49, "1.053"),
            (-75.0, "-75"),
            (-0.0, "0"),
            (0.000_123_456, "0.0001235"),
            (9999.7, "10000"),
            (1_234_567.8, "1234568"),
            (2.5e-9, "2.5e-9"),
            (-1.234_56e20, "-1.235e20"),
            (f64::NAN, "NaN"),
        ] {
            assert_eq!(number(value), wanted);
        }
    }

    #[test]
    fn a_sum_has_its_signs_between_its_terms() {
        let terms = [(-12.3456, ""), (0.5, "a"), (-0.012_34, "b")];
        assert_eq!(sum(terms.map(|it| (it.0, it.1.to_owned()))), "-12.35 + 0.5 × a - 0.0123 × b");
    }
}
