//! The proxy through which public hosts are called, and the hosts that are exempt from it.

use std::net::IpAddr;

use ipnet::IpNet;
use url::{Host, Url};

use crate::base::Secret;

#[derive(Debug, Clone)]
pub struct OutboundProxy {
    /// It may have a password.
    pub(super) url: Secret,
    exempt: Vec<Exemption>,
}

/// An entry of `NO_PROXY`.
#[derive(Debug, Clone)]
enum Exemption {
    All,
    Network(IpNet),
    /// With its subdomains, and on any port unless one is given.
    Host(String, Option<u16>),
}

impl OutboundProxy {
    /// The error never quotes the URL.
    pub fn new(url: &Secret, no_proxy: &str) -> Result<Self, &'static str> {
        let text = url.expose().trim();
        let url = Secret::new(if text.contains("://") { text.to_owned() } else { format!("http://{text}") });
        // A password with a slash in it would otherwise be taken for a host and a path.
        let bare = |url: &Url| url.path() == "/" && url.query().is_none() && url.fragment().is_none();
        if !Url::parse(url.expose()).is_ok_and(|url| matches!(url.scheme(), "http" | "https") && bare(&url)) {
            return Err(
                "must be http:// or https://, then [USER:PASSWORD@]HOST[:PORT], with the password percent-encoded",
            );
        }
        let entries = no_proxy.split([',', ' ']).map(str::trim).filter(|entry| !entry.is_empty());
        Ok(Self { url, exempt: entries.map(Exemption::parse).collect() })
    }

    pub(super) fn exempts(&self, url: &Url) -> bool {
        let host = url.host_str().unwrap_or_default().trim_end_matches('.');
        self.exempt.iter().any(|exemption| match exemption {
            Exemption::All => true,
            Exemption::Network(network) => address_of(url).is_some_and(|address| network.contains(&address)),
            Exemption::Host(name, port) => {
                host.strip_suffix(name).is_some_and(|sub| sub.is_empty() || sub.ends_with('.'))
                    && port.is_none_or(|port| url.port_or_known_default() == Some(port))
            }
        })
    }
}

impl Exemption {
    fn parse(entry: &str) -> Self {
        if entry == "*" {
            return Self::All;
        }
        if let Ok(network) = entry.parse().or_else(|_| entry.parse::<IpAddr>().map(IpNet::from)) {
            return Self::Network(network);
        }
        let with_port = entry.rsplit_once(':').and_then(|(name, port)| Some((name, Some(port.parse().ok()?))));
        let (name, port) = with_port.unwrap_or((entry, None));
        Self::Host(name.trim_start_matches('*').trim_matches('.').to_ascii_lowercase(), port)
    }
}

pub(super) fn address_of(url: &Url) -> Option<IpAddr> {
    match url.host()? {
        Host::Ipv4(address) => Some(address.into()),
        Host::Ipv6(address) => Some(address.into()),
        Host::Domain(_) => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn proxy(url: &str, no_proxy: &str) -> Result<OutboundProxy, &'static str> {
        OutboundProxy::new(&Secret::new(url.into()), no_proxy)
    }

    #[test]
    fn no_proxy_names_hosts_with_their_subdomains_ports_and_networks() {
        let proxy = proxy("proxy.test:3128", "a.test, .B.test,*.c.test d.test:8443,11.0.0.0/8,2a00::1,").unwrap();
        let exempts = |host: &str| proxy.exempts(&format!("https://{host}/").parse().unwrap());
        for host in ["a.test", "x.a.test.", "b.test", "x.b.test", "x.c.test", "d.test:8443", "11.1.2.3", "[2a00::1]"] {
            assert!(exempts(host), "{host}");
        }
        for host in ["xa.test", "a.test.other", "d.test", "12.0.0.1", "[2a00::2]"] {
            assert!(!exempts(host), "{host}");
        }
        assert!(self::proxy("proxy.test", "*").unwrap().exempts(&"https://any.test".parse().unwrap()));
    }

    #[test]
    fn a_password_is_in_no_error_and_no_debug_text() {
        for url in ["socks5://me:hunter2@proxy.test", "http://me:1/hunter2@proxy.test", "http://me:hunter2@"] {
            assert!(!proxy(url, "").unwrap_err().contains("hunter2"));
        }
        assert!(!format!("{:?}", proxy("http://me:hunter2@proxy.test", "").unwrap()).contains("hunter2"));
    }
}
