//! Where a browser may be sent.

use crate::base::urls::without_loopback_port;

/// An exact match, but for the port of a native app's loopback listener (RFC 8252 §7.3).
pub(super) fn is_registered(registered: &[String], uri: &str) -> bool {
    registered
        .iter()
        .any(|own| own == uri || without_loopback_port(own).is_some_and(|own| Some(own) == without_loopback_port(uri)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_port_of_a_loopback_redirect_may_differ() {
        let registered = ["http://127.0.0.1/cb".to_owned(), "https://app.example/cb".to_owned()];
        for uri in ["http://127.0.0.1/cb", "http://127.0.0.1:51004/cb", "https://app.example/cb"] {
            assert!(is_registered(&registered, uri), "{uri}");
        }
        let others = "http://127.0.0.1:1/cb/ http://127.0.0.1:1/cb?x http://127.0.0.1:1/CB http://127.0.0.1:1/x/../cb \
            http://127.0.0.1:1@other.example/cb http://127.0.0.1.other.example/cb http://127.0.0.10/cb http://127.0.0.1:+1/cb \
            http://127.0.0.1:65536/cb http://localhost/cb https://127.0.0.1/cb https://app.example:444/cb";
        for uri in others.split_whitespace() {
            assert!(!is_registered(&registered, uri), "{uri}");
        }
    }
}
