//! Rounds to significant digits.

/// The powers of ten that an `f64` holds exactly.
const POWERS: [f64; 23] = {
    let (mut powers, mut exponent) = ([1.0; 23], 1);
    while exponent < powers.len() {
        powers[exponent] = 10.0 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};

/// The number nearest to `value` whose shortest decimal form has at most so many `digits`.
#[inline]
pub(crate) fn rounded(value: f64, digits: u8) -> f64 {
    if value == 0.0 || !value.is_finite() {
        return value;
    }
    let digits = digits.max(1);
    let decimals = i32::from(digits) - 1 - value.abs().log10().floor() as i32;
    // A whole number times or over an exact power is the `f64` nearest to that decimal.
    match POWERS.get(decimals.unsigned_abs() as usize).filter(|_| digits <= 12) {
        Some(power) if decimals >= 0 => (value * power).round() / power,
        Some(power) => (value / power).round() * power,
        None => {
            let text = format!("{value:.*e}", usize::from(digits) - 1);
            text.parse().ok().filter(|rounded: &f64| rounded.is_finite()).unwrap_or(value)
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::rounded;

    proptest! {
        #![proptest_config(Config { cases: 4000, rng_seed: RngSeed::Fixed(1), ..Config::default() })]

        #[test]
        fn it_agrees_with_decimal_formatting(
            mantissa in -10.0..10.0_f64, exponent in -40..40, digits in 1..=17_u8,
        ) {
            let value = mantissa * 10_f64.powi(exponent);
            let text = format!("{value:.*e}", usize::from(digits) - 1);
            prop_assert_eq!(rounded(value, digits), text.parse::<f64>().unwrap());
        }
    }

    #[test]
    fn nothing_becomes_infinite() {
        assert_eq!([f64::MAX, 5e-324, 999.96].map(|it| rounded(it, 1)), [f64::MAX, 5e-324, 1000.0]);
    }
}
