//! The public holidays of countries, by their ISO 3166 codes.

use holidays_rs::Country::{self, *};
use holidays_rs::{Calendar, Date};

#[rustfmt::skip]
pub(super) const COUNTRIES: &[(&str, Country)] = &[
    ("AD", Andorra), ("AS", AmericanSamoa), ("AT", Austria), ("AU", Australia), ("AW", Aruba),
    ("AX", AlandIslands), ("BE", Belgium), ("BL", SaintBarthelemy), ("BQ", CaribbeanNetherlands),
    ("BR", Brazil), ("BW", Botswana), ("CA", Canada), ("CD", DrCongo), ("CG", Congo),
    ("CH", Switzerland), ("CV", CaboVerde), ("CW", Curacao), ("CY", Cyprus), ("CZ", Czechia),
    ("DE", Germany), ("DK", Denmark), ("EE", Estonia), ("ES", Spain), ("FI", Finland),
    ("FK", FalklandIslands), ("FM", Micronesia), ("FO", FaroeIslands), ("FR", France),
    ("GB", UnitedKingdom), ("GF", FrenchGuiana), ("GL", Greenland), ("GP", Guadeloupe),
    ("GQ", EquatorialGuinea), ("GR", Greece), ("GU", Guam), ("HR", Croatia), ("HT", Haiti),
    ("ID", Indonesia), ("IE", Ireland), ("IS", Iceland), ("IT", Italy), ("JM", Jamaica),
    ("LC", SaintLucia), ("LI", Liechtenstein), ("LR", Liberia), ("LS", Lesotho), ("LT", Lithuania),
    ("LU", Luxembourg), ("LV", Latvia), ("MC", Monaco), ("MF", SaintMartin),
    ("MP", NorthernMarianaIslands), ("MQ", Martinique), ("MT", Malta), ("MW", Malawi),
    ("MX", Mexico), ("MZ", Mozambique), ("NA", Namibia), ("NC", NewCaledonia),
    ("NF", NorfolkIsland), ("NI", Nicaragua), ("NL", Netherlands), ("NO", Norway), ("NR", Nauru),
    ("NU", Niue), ("NZ", NewZealand), ("PA", Panama), ("PE", Peru), ("PF", FrenchPolynesia),
    ("PL", Poland), ("PM", SaintPierreAndMiquelon), ("PN", PitcairnIslands), ("PT", Portugal),
    ("PW", Palau), ("RE", Reunion), ("RO", Romania), ("SE", Sweden), ("SI", Slovenia),
    ("SJ", SvalbardAndJanMayen), ("SK", Slovakia), ("ST", SaoTomeAndPrincipe), ("SV", ElSalvador),
    ("SX", SintMaarten), ("TF", FrenchSouthernTerritories), ("TK", Tokelau),
    ("UM", UnitedStatesMinorOutlyingIslands), ("US", UnitedStates), ("UY", Uruguay),
    ("VI", UnitedStatesVirginIslands), ("WF", WallisAndFutuna), ("WS", Samoa), ("YT", Mayotte),
];

/// The national holidays of the country with this `code`, in every year that a time can have. One
/// that is observed on another day counts on both.
pub(super) fn holidays(code: &str) -> Option<impl Iterator<Item = (i32, u32, u32)>> {
    let (_, country) = *COUNTRIES.iter().find(|(known, _)| known.eq_ignore_ascii_case(code))?;
    let dates = (1678..=2261).flat_map(move |year| {
        let observed = Calendar::new(country).holidays_in(year).into_iter().map(|(date, _)| date);
        observed.chain(country.holidays().iter().filter_map(move |it| it.rule.resolve(year)))
    });
    let dates = dates.filter(|date| (1678..=2261).contains(&date.year));
    Some(dates.map(|Date { year, month, day }| (year, month.into(), day.into())))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn in_year(code: &str, year: i32) -> Vec<(u32, u32)> {
        let dates = holidays(code).unwrap().filter(|date| date.0 == year);
        Vec::from_iter(BTreeSet::from_iter(dates.map(|(_, month, day)| (month, day))))
    }

    #[test]
    fn every_country_has_one_code_and_some_holidays() {
        assert!(COUNTRIES.is_sorted_by(|a, b| a.0 < b.0));
        for country in Country::ALL {
            let codes = Vec::from_iter(COUNTRIES.iter().filter(|(_, known)| known == country));
            assert!(matches!(codes[..], [(code, _)] if !in_year(code, 2024).is_empty()));
        }
    }

    #[test]
    fn the_federal_holidays_of_2022_count_where_they_fall_and_are_observed() {
        let january_to_june = [(1, 1), (1, 17), (2, 21), (5, 30), (6, 19), (6, 20)];
        let july_to_december = [(7, 4), (9, 5), (10, 10), (11, 11), (11, 24), (12, 25), (12, 26)];
        assert_eq!(in_year("us", 2022), [&january_to_june[..], &july_to_december].concat());
    }
}
