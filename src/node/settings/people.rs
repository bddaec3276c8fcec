//! The settings for mail and outbound calls, with the files that they name.

use quorate_service::base::Expiry;
use quorate_service::infra::{MailSettings, OutboundProxy, OutboundSettings};

use super::sources::{HTTPS_PROXY, NO_PROXY, Sources};
use super::watching::invalid;
use super::{Error, Settings};
use crate::node::tls;

impl Settings {
    pub(super) fn mail(&self) -> Result<Option<MailSettings>, Error> {
        let authority = self.smtp_ca_file.as_deref().map(tls::read_pem).transpose()?;
        match (&self.smtp_url, &self.mail_from) {
            (Some(url), Some(from)) => {
                Ok(Some(MailSettings::smtp(url, from, authority.as_ref().map(|pem| pem.as_str()))?))
            }
            (None, None) if authority.is_none() => Ok(self.print_mail.then(MailSettings::printed)),
            (None, None) => Err(Error::Conflict("--smtp-ca-file needs --smtp-url".into())),
            _ => Err(Error::Conflict("--smtp-url and --mail-from go together".into())),
        }
    }

    pub(super) fn outbound(&self, sources: &Sources) -> Result<OutboundSettings, Error> {
        let read = |file| {
            let pem = tls::read_pem(file)?;
            Expiry::of_pem(&pem).map_err(|error| invalid("outbound-ca-file", file, error))?;
            Ok::<_, Error>(pem.to_string())
        };
        let authority_pem = self.outbound_ca_file.as_deref().map(read).transpose()?;
        let exempt = sources.proxy_variable(NO_PROXY).map_or("", |(_, hosts)| hosts.expose());
        let (proxy, warning) = match (&self.outbound_proxy, sources.proxy_variable(HTTPS_PROXY)) {
            (Some(url), _) if url.expose() == "none" => (None, None),
            (Some(url), _) => {
                let refused = |problem| Error::Conflict(format!("--outbound-proxy {problem}"));
                (Some(OutboundProxy::new(url, exempt).map_err(refused)?), None)
            }
            (None, Some((variable, url))) => match OutboundProxy::new(url, exempt) {
                Ok(proxy) => (Some(proxy), None),
                // It may be meant for other programs, and release 1 started with any.
                Err(problem) => (None, Some(format!("{variable} is not used, since it {problem}"))),
            },
            (None, None) => (None, None),
        };
        let (timeout, allowed) = (self.outbound_timeout.0, self.outbound_allow.clone());
        Ok(OutboundSettings { timeout, allowed, authority_pem, proxy, warning, hosts: None })
    }
}
