//! Which addresses a URL that a tenant chose may lead to.
//!
//! A name is filtered as it is resolved for each connection, so it cannot pass a check and then point elsewhere.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::{Arc, LazyLock};

use ipnet::IpNet;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

/// What the IANA special-purpose registries do not call globally reachable, with multicast, the relays that can lead
/// back inside, and Azure's host address.
static NOT_PUBLIC: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    let networks = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 168.63.129.16/32 169.254.0.0/16 172.16.0.0/12 \
        192.0.0.0/24 192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3 \
        ::/3 4000::/2 8000::/1 2001::/23 2001:db8::/32 2002::/16 3fff::/20";
    networks.split_whitespace().filter_map(|network| network.parse().ok()).collect()
});

/// The first 96 bits of an IPv4 address as NAT64 presents it (RFC 6052).
const NAT64: u128 = 0x0064_ff9b << 64;

#[derive(Clone)]
pub(super) struct Filter {
    /// The networks that an operator has opened.
    pub allowed: Arc<[IpNet]>,
    /// Whether public addresses pass too. They do only under TLS.
    pub public: bool,
    pub hosts: Option<BTreeMap<String, Vec<IpAddr>>>,
}

#[derive(Debug, thiserror::Error)]
#[error("the name leads to no address that may be called")]
pub(super) struct Blocked;

impl Filter {
    pub fn admits(&self, address: IpAddr) -> bool {
        let address = match address.to_canonical() {
            IpAddr::V6(address) if address.to_bits() >> 32 == NAT64 => {
                Ipv4Addr::from_bits(address.to_bits() as u32).into()
            }
            address => address,
        };
        let within = |networks: &[IpNet]| networks.iter().any(|network| network.contains(&address));
        within(&self.allowed) || (self.public && !within(&NOT_PUBLIC))
    }

    /// Every address of the name, admitted or not.
    pub async fn look_up(&self, name: &str) -> io::Result<Vec<IpAddr>> {
        match &self.hosts {
            Some(hosts) => hosts.get(name).cloned().ok_or_else(|| io::ErrorKind::NotFound.into()),
            None => Ok(tokio::net::lookup_host((name, 0)).await?.map(|socket| socket.ip()).collect()),
        }
    }

    /// Judges what can be seen without resolving. An address in a URL is never resolved, so this is its only check.
    pub fn may_admit(&self, url: &Url) -> bool {
        match url.host() {
            Some(Host::Ipv4(address)) => self.admits(address.into()),
            Some(Host::Ipv6(address)) => self.admits(address.into()),
            Some(Host::Domain("localhost")) => self.admits(Ipv4Addr::LOCALHOST.into()),
            Some(Host::Domain(_)) => self.public || !self.allowed.is_empty(),
            None => false,
        }
    }
}

impl Resolve for Filter {
    fn resolve(&self, name: Name) -> Resolving {
        let filter = self.clone();
        Box::pin(async move {
            let found = filter.look_up(name.as_str()).await?.into_iter().map(|address| SocketAddr::new(address, 0));
            let admitted: Vec<SocketAddr> = found.filter(|socket| filter.admits(socket.ip())).collect();
            if admitted.is_empty() { Err(Blocked.into()) } else { Ok(Box::new(admitted.into_iter()) as Addrs) }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filter(allowed: &[&str], public: bool) -> Filter {
        Filter { allowed: allowed.iter().map(|network| network.parse().unwrap()).collect(), public, hosts: None }
    }

    fn admits(filter: &Filter, host: &str) -> bool {
        filter.may_admit(&format!("https://{host}/").parse().unwrap())
    }

    #[test]
    fn no_spelling_of_an_inside_address_passes() {
        let inside = "127.0.0.1 127.1 2130706433 0x7f.0.0.1 0177.0.0.1 0.0.0.0 localhost LOCALHOST 10.1.2.3 172.31.0.1 \
            192.168.0.1 169.254.0.1 100.64.0.1 198.19.0.1 224.0.0.1 255.255.255.255 [::] [::1] [::ffff:10.0.0.1] \
            [::10.0.0.1] [64:ff9b::10.0.0.1] [2002:a00:1::] [2001::1] [fc00::1] [fd12::1] [fe80::1] [ff02::1]";
        for host in inside.split_whitespace() {
            assert!(!admits(&filter(&[], true), host), "{host}");
        }
        for host in ["11.0.0.1", "172.32.0.1", "[2a00::1]", "[::ffff:11.0.0.1]", "[64:ff9b::11.0.0.1]", "idp.example"] {
            assert!(admits(&filter(&[], true), host), "{host}");
        }
    }

    #[test]
    fn an_operator_opens_one_network_and_only_that_takes_plain_http() {
        let (secure, plain) = (filter(&["10.1.0.0/16"], true), filter(&["10.1.0.0/16"], false));
        assert!(admits(&secure, "10.1.0.1") && admits(&plain, "10.1.0.1"));
        assert!(!admits(&secure, "10.2.0.1") && !admits(&plain, "11.0.0.1"));
    }

    #[tokio::test]
    async fn a_name_is_filtered_by_what_it_resolves_to() {
        let resolve = async |filter: Filter| filter.resolve("localhost".parse().unwrap()).await;
        assert!(resolve(filter(&[], true)).await.is_err_and(|error| error.is::<Blocked>()));
        assert!(resolve(filter(&["127.0.0.0/8"], true)).await.unwrap().all(|socket| socket.is_ipv4()));
    }
}
