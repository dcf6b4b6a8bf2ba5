//! A router's file, parsed.

use std::sync::Arc;

use bierd_config::{Config, ControlConfig, Source, SubDomain};

use super::load::charge;
use crate::budget::Budget;
use crate::plan::assignments::position_in;
use crate::{Error, limits};

/// The cost of parsing each byte of a file: steps, and bytes of memory.
const PARSING_STEPS: usize = 4;
const PARSING_BYTES: usize = 40;
/// The memory of a router without its tables.
const ROUTER_BYTES: usize = 16 << 10;

#[derive(Clone)]
pub struct RouterFile {
    pub name: String,
    pub position: Option<[f64; 2]>,
    pub config: Config,
    pub control: Arc<ControlConfig>,
    /// The memory of the router that it makes.
    pub bytes: usize,
}

impl RouterFile {
    /// Each router is named after its file.
    pub fn parse_all(
        sources: impl IntoIterator<Item = Source>,
        budget: &Budget,
    ) -> Result<Vec<Self>, Error> {
        let (mut files, mut mistakes) = (Vec::new(), Vec::new());
        for source in sources {
            budget.spend(source.text().len() * PARSING_STEPS)?;
            budget.fit(source.text().len() * PARSING_BYTES)?;
            match bierd_config::parse(&source) {
                Ok(loaded) => {
                    let name =
                        source.path().file_stem().unwrap_or_default().to_string_lossy().into();
                    let (position, control) =
                        (position_in(source.text()), Arc::clone(loaded.control()));
                    let config = loaded.config;
                    let bytes = ROUTER_BYTES + config.table_bytes() + control.repair_bytes(&config);
                    charge(bytes, budget)?;
                    files.push(Self { name, position, config, control, bytes });
                }
                Err(report) => mistakes.push(report),
            }
            if mistakes.len() == limits::INVALID_FILES {
                break;
            }
        }
        if mistakes.is_empty() { Ok(files) } else { Err(Error::Invalid(mistakes)) }
    }

    /// Whether the two differ at most in tables from which no other router's state follows.
    pub fn has_network_of(&self, other: &Self) -> bool {
        self.without_tables(&other.config) == other.without_tables(&other.config)
    }

    pub fn forwards_like(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.config, &other.config);
        (&ours.sub_domains, &ours.te_tables, &ours.egress)
            == (&theirs.sub_domains, &theirs.te_tables, &theirs.egress)
            && (ours.dataplane.ecmp_seed, &self.control)
                == (theirs.dataplane.ecmp_seed, &other.control)
            && self.has_network_of(other)
    }

    /// It takes the settings of the server from `like`.
    fn without_tables(&self, like: &Config) -> (Config, ControlConfig) {
        let (mut config, mut control) = (self.config.clone(), ControlConfig::clone(&self.control));
        config.dataplane.clone_from(&like.dataplane);
        config.management.clone_from(&like.management);
        config.protection.clone_from(&like.protection);
        (config.te_tables, config.egress) = Default::default();
        // IS-IS advertises a sub-domain's BIFT-ids, and adds to its routes.
        if control.isis.is_none() {
            for SubDomain { routes, in_bift_ids, .. } in &mut config.sub_domains {
                (*routes, *in_bift_ids) = Default::default();
            }
            control.repairs.clear();
        }
        (config, control)
    }
}
