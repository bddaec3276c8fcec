//! Which way a call goes: straight to its host, through the proxy, or nowhere.

use std::sync::OnceLock;
use std::time::Duration;

use reqwest::{Certificate, Client, Proxy};
use url::Url;

use super::OutboundSettings;
use super::filter::Filter;
use super::proxy::address_of;
use crate::base::urls::is_web_url;

/// Where only a proxy reaches the internet, the lookup of an outside name may never be answered.
const LOOKUP_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lane {
    Plain,
    Secure,
    Proxied,
}

pub(super) struct Lanes {
    settings: OutboundSettings,
    /// For `http` and for `https`.
    filters: [Filter; 2],
    /// One for each lane, made on first use, since loading the system's authorities is slow.
    clients: [OnceLock<Option<Client>>; 3],
}

impl Lanes {
    pub fn new(settings: OutboundSettings) -> Self {
        let filters = [false, true].map(|public| Filter {
            allowed: settings.allowed.as_slice().into(),
            public,
            hosts: settings.hosts.clone(),
        });
        Self { settings, filters, clients: Default::default() }
    }

    /// None if it can be seen, without resolving, that the URL may not be called.
    pub fn parse(&self, url: &str) -> Option<Url> {
        let url = Url::parse(url).ok().filter(|_| is_web_url(url))?;
        self.filters[usize::from(url.scheme() == "https")].may_admit(&url).then_some(url)
    }

    /// None if the proxy would be asked for an address that is blocked. A direct connection is filtered as it is made.
    pub async fn choose(&self, url: &Url) -> Option<Lane> {
        let [opened, reachable] = &self.filters;
        if url.scheme() != "https" {
            return Some(Lane::Plain);
        }
        if self.settings.proxy.as_ref().is_none_or(|proxy| proxy.exempts(url)) {
            return Some(Lane::Secure);
        }
        let name = url.host_str()?;
        let addresses = match address_of(url) {
            Some(address) => vec![address],
            None => {
                let patience = LOOKUP_PATIENCE.min(self.settings.timeout / 2);
                tokio::time::timeout(patience, reachable.look_up(name))
                    .await
                    .ok()
                    .and_then(Result::ok)
                    .unwrap_or_default()
            }
        };
        if addresses.iter().any(|address| opened.admits(*address)) {
            return Some(Lane::Secure);
        }
        // The proxy may pick any of the addresses, and to it these names are its own machine (RFC 6761 §6.3).
        let local = name.trim_end_matches('.').rsplit('.').next() == Some("localhost");
        (!local && addresses.iter().all(|address| reachable.admits(*address))).then_some(Lane::Proxied)
    }

    pub fn client(&self, lane: Lane) -> Option<&Client> {
        self.clients[lane as usize].get_or_init(|| self.new_client(lane)).as_ref()
    }

    fn new_client(&self, lane: Lane) -> Option<Client> {
        let pem = self.settings.authority_pem.as_deref().unwrap_or_default();
        let own = Certificate::from_pem_bundle(pem.as_bytes()).ok()?;
        let proxy = self.settings.proxy.as_ref().filter(|_| lane == Lane::Proxied);
        let proxy = proxy.map(|proxy| Proxy::all(proxy.url.expose())).transpose().ok()?;
        let builder = || {
            let builder = Client::builder()
                .no_proxy()
                .redirect(reqwest::redirect::Policy::none())
                .user_agent(concat!("quorate/", env!("CARGO_PKG_VERSION")))
                .pool_max_idle_per_host(8)
                // Shorter than most servers keep an idle connection, so that a POST does not race its closing.
                .pool_idle_timeout(Duration::from_secs(1));
            match &proxy {
                // It connects only to the proxy, which an operator chose.
                Some(proxy) => builder.proxy(proxy.clone()),
                None => builder.dns_resolver(self.filters[usize::from(lane != Lane::Plain)].clone()),
            }
        };
        // A system may have no authorities at all.
        let with_system = (lane != Lane::Plain).then(|| builder().tls_certs_merge(own.clone()).build().ok()).flatten();
        with_system.or_else(|| builder().tls_certs_only(own).build().ok())
    }
}

#[cfg(test)]
mod tests {
    use super::super::OutboundProxy;
    use super::*;
    use crate::base::Secret;

    /// It only chooses, and connects to nothing.
    #[tokio::test]
    async fn only_public_and_unresolvable_hosts_go_through_the_proxy() {
        let hosts = [
            ("public.test", &["11.0.0.1"][..]),
            ("exempt.test", &["11.0.0.1"]),
            ("opened.test", &["10.1.0.1"]),
            ("closed.test", &["10.2.0.1"]),
            ("mixed.test", &["11.0.0.1", "10.2.0.1"]),
        ];
        let hosts = hosts.map(|(name, all)| (name.to_owned(), all.iter().map(|it| it.parse().unwrap()).collect()));
        let lanes = Lanes::new(OutboundSettings {
            timeout: Duration::from_secs(5),
            allowed: vec!["10.1.0.0/16".parse().unwrap()],
            authority_pem: None,
            proxy: OutboundProxy::new(&Secret::new("proxy.test".into()), "exempt.test").ok(),
            warning: None,
            hosts: Some(hosts.into()),
        });
        for (url, lane) in [
            ("https://public.test", Some(Lane::Proxied)),
            ("https://unknown.test", Some(Lane::Proxied)),
            ("https://11.0.0.1", Some(Lane::Proxied)),
            ("https://exempt.test", Some(Lane::Secure)),
            ("https://opened.test", Some(Lane::Secure)),
            ("https://10.1.0.1", Some(Lane::Secure)),
            ("http://public.test", Some(Lane::Plain)),
            ("https://closed.test", None),
            ("https://mixed.test", None),
            ("https://10.2.0.1", None),
            ("https://app.localhost.", None),
        ] {
            assert_eq!(lanes.choose(&url.parse().unwrap()).await, lane, "{url}");
        }
    }
}
