//! Which other origins' pages may call Quorate from a browser.

use quorate_domain::model::Client;
use quorate_domain::{ClientFilter, TenantView};
use quorate_raft::Consistency;

use crate::base::Error;
use crate::base::urls::without_loopback_port;
use crate::state::{Reader, Store};

/// The origins that clients name.
#[derive(Clone)]
pub struct Origins {
    store: Store,
}

impl Origins {
    pub(crate) fn new(store: &Store) -> Self {
        Self { store: store.clone() }
    }

    /// Whether one of `whose` lets pages of this origin call Quorate.
    pub async fn knows(&self, origin: &str, whose: ClientFilter<'_>) -> Result<bool, Error> {
        let knows =
            |reader: &Reader<'_>| reader.view.knows_origin(origin, whose) || at_another_port(reader, origin, whose);
        self.store.read(Consistency::Default, |reader| Ok(knows(reader))).await
    }
}

/// A loopback redirect may have any port, and so may the page that gets its code.
fn at_another_port(reader: &Reader<'_>, origin: &str, whose: ClientFilter<'_>) -> bool {
    let Some(bare @ (host, "")) = without_loopback_port(origin) else { return false };
    let same_host = |own: &String| without_loopback_port(own) == Some(bare);
    match whose {
        ClientFilter::Any => reader.view.knows_any_port(host),
        // Its records are by tenant, and any program may take a loopback port.
        ClientFilter::One(id) if Client::is_document_id(id) => reader.view.knows_any_port(host),
        ClientFilter::One(id) => reader.view.client(id).is_some_and(|it| it.redirect_origins.iter().any(same_host)),
        ClientFilter::BuiltIn => false,
    }
}

/// A browser sends cookies whichever page asks it to, so only pages that the tenant has named may use them.
pub(crate) fn admit_origin(tenant: TenantView<'_, '_>, foreign: Option<&str>) -> Result<(), Error> {
    let named =
        |origin| tenant.built_in_client().is_some_and(|client| client.allowed_origins.iter().any(|own| own == origin));
    foreign.is_none_or(named).then_some(()).ok_or(Error::Denied {
        code: "cross_origin",
        detail: "a page of another origin may use cookies only if the built-in client's allowed_origins names it",
    })
}
