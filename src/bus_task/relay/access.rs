//! Which registers of one meter clients may read, and which of them mean the same in any read.

use crate::bus::Read;
use crate::profile::{Catalog, Identity, Password, Point, Protocol};

/// A read that the access rules have admitted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ClientSpan {
    pub read: Read,
    /// Its words do not depend on where a read starts or ends, so it may be cut from a wider reply, or be merged.
    pub is_plain: bool,
}

pub struct AccessRules {
    pub identity: Identity,
    passwords: Vec<Password>,
    /// Where set, clients may read only these values and the profile's listed ranges.
    only: Option<Vec<Read>>,
    alone: Vec<Read>,
    /// A read that starts at one of these may give a model code instead of the word that a block has there.
    codes_at: Vec<u16>,
}

impl AccessRules {
    pub fn new(identity: &Identity) -> Self {
        let (profile, built_in) = (identity.profile(), Catalog::built_in().profiles);
        let families = || built_in.iter().chain([profile]);
        let is_unknown_variant = profile.built_in.is_some() && identity.variant().is_none();
        let passwords = match &profile.protocol.passwords {
            Some(own) if !is_unknown_variant => own.clone(),
            // The model is not certain, so the passwords of every family are withheld.
            _ => families().flat_map(|family| family.protocol.passwords.iter().flatten().copied()).collect(),
        };
        let is_closed = profile.protocol.passwords.is_none() || profile.protocol.answers_anything;
        let needs_points = is_closed || profile.values.iter().any(|value| value.alone);
        let points = if needs_points { profile.points_in(&[[0, u16::MAX]]) } else { Vec::new() };
        Self {
            identity: identity.clone(),
            passwords,
            only: is_closed.then(|| points.iter().map(Point::read).collect()),
            alone: points.iter().filter(|point| point.value.alone).map(Point::read).collect(),
            codes_at: families().filter_map(|family| Some(family.identification()?.at)).collect(),
        }
    }

    pub fn protocol(&self) -> &Protocol {
        &self.identity.profile().protocol
    }

    /// The read to make for this request. None if it may include a password.
    pub fn admit(&self, asked: Read) -> Option<ClientSpan> {
        let protocol = self.protocol();
        // The manuals give functions 03 and 04 the same effect.
        let has_one_table = self.identity.profile().built_in.is_some();
        let read = Read { function: if has_one_table { protocol.function } else { asked.function }, ..asked };
        // Past the last address, a meter might wrap around to 0.
        let wraps = protocol.end(read) > 0x1_0000;
        let takes_in = |password: &Password| {
            let function = password.function.unwrap_or(read.function);
            protocol.overlap(read, Read { function, at: password.at, count: password.count })
        };
        let is_admitted = !wraps && !self.passwords.iter().any(takes_in) && self.is_known(read);
        is_admitted.then(|| ClientSpan { read, is_plain: self.is_plain(read) })
    }

    fn is_known(&self, read: Read) -> bool {
        let Some(values) = &self.only else { return true };
        let (protocol, code) = (self.protocol(), self.identity.profile().identification());
        let mut words = protocol.addresses(read.at).take(read.count.into()).map(|at| Read { at, count: 1, ..read });
        let is_value = |word| values.iter().any(|value| protocol.covers(*value, word));
        code == Some(read) || words.all(|word| self.listed_from(word).is_some() || is_value(word))
    }

    /// The start of the listed range that holds the whole read.
    fn listed_from(&self, read: Read) -> Option<u16> {
        let protocol = self.protocol();
        let mut ranges = protocol.listed.iter().filter(|_| read.function == protocol.function);
        let range = ranges.find(|range| *range.start() <= read.at && protocol.end(read) <= u32::from(*range.end()) + 1);
        range.map(|range| *range.start())
    }

    fn is_plain(&self, read: Read) -> bool {
        // Where addresses count bytes, a read may start in the middle of a word.
        let starts_on_word = |start| (read.at - start) % self.protocol().addresses_per_word == 0;
        self.listed_from(read).is_some_and(starts_on_word)
            && !self.codes_at.contains(&read.at)
            && !self.alone.iter().any(|alone| self.protocol().overlap(read, *alone))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::settings::SettingsTable;
    use crate::util::text::Source;

    fn rules_of_own(protocol: &str) -> AccessRules {
        let text = format!(
            "format = 1\nfamily = 'own'\n[protocol]\nfunction = 4\n{protocol}\n[[table]]\ngroup = 'live'\ntype = 'f32'\n\
             values = [{{ at = 0x40, metric = 'frequency_hertz' }}, \
             {{ at = 0x10, metric = 'active_power_watts', alone = true }}]"
        );
        let mut catalog = Catalog::built_in();
        catalog.add(&Source::new("own.toml", &text)).unwrap();
        AccessRules::new(&Identity { model: catalog.find("own").unwrap().0, code: None })
    }

    fn admitted<const N: usize>(rules: &AccessRules, reads: [(u8, u16, u16); N]) -> [bool; N] {
        reads.map(|(function, at, count)| rules.admit(Read { function, at, count }).is_some())
    }

    #[test]
    fn every_secret_setting_is_withheld() {
        let mut secrets = 0;
        for model in Catalog::built_in().models() {
            let code = model.model().variants.first().map(|variant| variant.code);
            let rules = AccessRules::new(&Identity { model: model.clone(), code });
            for setting in SettingsTable::of(&model.profile).unwrap().settings.iter().filter(|setting| setting.secret) {
                for at in [Some(setting.at), setting.copy_at, setting.write_at].into_iter().flatten() {
                    assert_eq!(admitted(&rules, [(3, at, 1), (4, at, 1)]), [false; 2], "{}", model.name());
                }
                secrets += 1;
            }
        }
        assert!(secrets >= 7);
    }

    #[test]
    fn an_unknown_variant_may_have_any_family_s_password() {
        let rules =
            AccessRules::new(&Identity { model: Catalog::built_in().find("em540").unwrap().0, code: Some(9999) });
        assert_eq!(admitted(&rules, [(4, 0x1000, 1), (4, 0x1100, 1), (4, 0x0000, 2)]), [false, false, true]);
    }

    #[test]
    fn a_copy_of_a_built_in_profile_from_before_the_server_passes_no_password() {
        for (text, model, password, value) in [
            (include_str!("../../../config/profiles/em500.toml"), "em540", 0x1000, 0x0034),
            (include_str!("../../../config/profiles/em24.toml"), "em24", 0x1100, 0x0000),
            (include_str!("../../../config/profiles/wm14-advanced.toml"), "wm14-advanced", 0x0199, 0x019A),
            (include_str!("../../../config/profiles/wm14-basic.toml"), "wm14-basic", 0x1080, 0x1082),
        ] {
            let is_old = |line: &&str| !line.starts_with("passwords") && !line.starts_with("answers_anything");
            let mut catalog = Catalog::built_in();
            catalog.add(&Source::new("copy.toml", &Vec::from_iter(text.lines().filter(is_old)).join("\n"))).unwrap();
            let rules = AccessRules::new(&Identity { model: catalog.find(model).unwrap().0, code: None });
            assert!(rules.protocol().passwords.is_none());
            let reads = [(3, password, 1), (4, password, 1), (4, password - 1, 2), (4, password + 0x2000, 1)];
            assert_eq!(admitted(&rules, reads), [false; 4], "{model}");
            assert_eq!(admitted(&rules, [(rules.protocol().function, value, 2)]), [true], "{model}");
        }
    }

    #[test]
    fn a_profile_that_names_no_passwords_shares_only_what_it_names() {
        let rules = rules_of_own("listed = [[0, 0x1F], [0x1000, 0x1003]]");
        assert_eq!(admitted(&rules, [(4, 0, 32), (4, 0x40, 2), (4, 0x1002, 2)]), [true; 3]);
        assert_eq!(admitted(&rules, [(3, 0, 2), (4, 0, 33), (4, 0x40, 3), (4, 0x1000, 2)]), [false; 4]);
    }

    #[test]
    fn a_profile_that_names_its_passwords_shares_all_else() {
        let rules = rules_of_own("passwords = [{ function = 3, at = 0x18, count = 2 }, { at = 0x80, count = 1 }]");
        assert_eq!(admitted(&rules, [(4, 0x18, 2), (3, 0x16, 2), (3, 0x1A, 2), (4, 0x1000, 1)]), [true; 4]);
        assert_eq!(admitted(&rules, [(3, 0x19, 1), (3, 0, 125), (3, 0x80, 1), (4, 0x80, 1)]), [false; 4]);
    }

    #[test]
    fn another_make_keeps_its_functions_apart_and_its_lone_values_alone() {
        let rules = rules_of_own("listed = [[0, 0x1F]]\npasswords = []");
        let span = |function, at| rules.admit(Read { function, at, count: 2 }).unwrap();
        assert_eq!([span(3, 0).read.function, span(4, 0).read.function], [3, 4]);
        assert_eq!(
            [span(4, 0), span(3, 0), span(4, 0x0F), span(4, 0x40)].map(|it| it.is_plain),
            [true, false, false, false]
        );
    }
}
