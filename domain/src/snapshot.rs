//! The state as a sequence of records. Indexes are not stored: importing rebuilds them.

use std::iter;
use std::sync::Arc;

use prost::Message;

use crate::apply::Undecodable;
use crate::ids::{SessionId, Timestamp, TokenId};
use crate::model::header::Cutoff;
use crate::model::record::Kind;
use crate::model::{BackupLog, Client, Header, Operator, Provider, Record, Share, Tenant, User};
use crate::sessions::SessionImporter;
use crate::tenants::Realm;
use crate::{FORMAT, State};

/// Makes a state from exported records, in the order of their export.
#[derive(Default)]
pub struct Importer {
    state: State,
    sessions: SessionImporter,
}

impl Importer {
    pub fn add(&mut self, record: &[u8]) -> Result<(), Undecodable> {
        self.state.import(record, &mut self.sessions)
    }

    pub fn finish(self) -> Result<State, Undecodable> {
        Ok(State { sessions: self.sessions.finish(self.state.sessions.opened)?, ..self.state })
    }
}

impl State {
    /// Hands `sink` every record, encoded, in an order that depends on the state alone.
    ///
    /// It lets go of the sessions as it passes them. Whatever it holds is memory that later writes cannot use again.
    pub fn export<E>(self, mut sink: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        let mut emit = |kind| sink(&Record { kind: Some(kind) }.encode_to_vec());
        let header = Header {
            format: self.format(),
            sweep_mark_ms: self.sweep_mark.0,
            last_fence: self.last_fence,
            last_erasure: self.last_erasure,
            key_ring_fence: self.key_ring.fence,
            sessions_opened: self.sessions.opened,
            orphan_cursor: self.orphan_cursor.map(|id| id.0.to_vec()).unwrap_or_default(),
            default_lifetime_s: self.key_ring.default_lifetime_s,
            last_rotation_ms: self.key_ring.last_rotation.0,
            events_recorded: self.audit.recorded,
            last_recovery_ms: self.operators.last_recovery.0,
            journal_head: self.journal.head,
            journal_swept: self.journal.swept,
            preferred_region: self.preferred_region().unwrap_or_default().to_owned(),
            lasting_format: self.lasting_format,
            cutoffs: self.cutoffs.iter().map(|(id, last)| Cutoff { tenant: id.clone(), last_session: *last }).collect(),
        };
        iter::once(Kind::Header(header))
            .chain(self.key_ring.vault.clone().map(Kind::Vault))
            .chain(self.key_ring.keys().cloned().map(Kind::Key))
            .chain(self.tenants.after("").flat_map(records_of))
            .chain(self.clients.iter().map(|client| Kind::Client(Client::clone(client))))
            .chain(self.logout_channels.values().cloned().map(Kind::Webhook))
            .chain(self.shares.iter().map(|share| Kind::Share(Share::clone(share))))
            .chain(self.operators.iter().map(|operator| Kind::Operator(Operator::clone(operator))))
            .chain(self.backups.iter().map(|log| Kind::BackupLog(BackupLog::clone(log))))
            .try_for_each(&mut emit)?;
        self.sessions.export(|session| emit(Kind::Session(session)))?;
        let revoked_tokens = self.revoked_tokens.values().cloned().map(Kind::RevokedToken);
        revoked_tokens
            .chain(self.api_keys.all.iter().cloned().map(Kind::ApiKey))
            .chain(self.devices.iter().cloned().map(Kind::DeviceGrant))
            .chain(self.spent.iter().cloned().map(Kind::Spent))
            .chain(self.journal.after(0).cloned().map(Kind::Event))
            .chain(self.audit.iter().cloned().map(Kind::AuditEvent))
            .try_for_each(emit)
    }

    fn import(&mut self, record: &[u8], sessions: &mut SessionImporter) -> Result<(), Undecodable> {
        match Record::decode(record)?.kind.ok_or(Undecodable::Newer)? {
            Kind::Header(header) => self.import_header(header)?,
            Kind::Vault(vault) => Arc::make_mut(&mut self.key_ring).vault = Some(vault),
            Kind::Key(key) => drop(Arc::make_mut(&mut self.key_ring).keys.insert(key.kid.clone(), key)),
            // A record without a version is from before tenants had built-in clients.
            Kind::Tenant(tenant) if tenant.fence == 0 => self.add_tenant(Tenant { fence: 1, ..tenant }, 0),
            Kind::Tenant(tenant) => self.tenants.put(tenant),
            Kind::User(user) => self.realm_of(&user.tenant)?.users.put(user),
            Kind::Provider(provider) => self.realm_of(&provider.tenant)?.put_provider(provider),
            Kind::Link(link) => {
                let upstream = self.realm_of(&link.tenant)?.upstream_mut(&link.provider);
                upstream.map_err(|_| Undecodable::Field("provider"))?.put(link);
            }
            Kind::Consent(consent) => self.realm_of(&consent.tenant)?.consents.put(consent),
            Kind::Passkey(passkey) => self.realm_of(&passkey.tenant)?.passkeys.put(passkey),
            Kind::Policy(policy) => self.realm_of(&policy.tenant)?.policies.put(policy),
            Kind::Webhook(channel) if channel.logout.is_some() => {
                drop(self.logout_channels.insert(channel.id.clone(), channel))
            }
            Kind::Webhook(webhook) => {
                let stored = self
                    .tenants
                    .change_webhooks(&webhook.tenant.clone(), |all| all.insert(webhook.id.clone(), webhook));
                stored.map_err(|_| Undecodable::Field("tenant"))?;
            }
            Kind::Event(event) => self.journal.insert(event),
            Kind::Client(client) => {
                // The tenant's record may be from before it kept this.
                self.tenants.note_lifetime(&client.tenant, client.access_token_ttl_s.unwrap_or(0));
                self.clients.put(client);
            }
            Kind::Share(share) => self.shares.put(share),
            Kind::Operator(operator) => self.operators.put(operator),
            Kind::Session(session) => sessions.add(session)?,
            Kind::ApiKey(key) => self.api_keys.put(key),
            Kind::DeviceGrant(grant) => self.devices.put(grant),
            Kind::Spent(spent) => self.spent.put(spent),
            Kind::BackupLog(log) => self.backups = Some(Arc::new(log)),
            Kind::AuditEvent(event) => self.audit.insert(event),
            Kind::RevokedToken(token) => {
                let id = TokenId::from_bytes(&token.id).ok_or(Undecodable::Field("token id"))?;
                self.revoked_tokens.insert((Timestamp(token.expires_at_ms), id), token);
            }
        }
        Ok(())
    }

    fn realm_of(&mut self, tenant: &str) -> Result<&mut Realm, Undecodable> {
        self.tenants.realm_mut(tenant).map_err(|_| Undecodable::Field("tenant"))
    }

    fn import_header(&mut self, header: Header) -> Result<(), Undecodable> {
        if header.format > FORMAT {
            return Err(Undecodable::Newer);
        }
        self.sweep_mark = Timestamp(header.sweep_mark_ms);
        self.last_fence = header.last_fence;
        self.last_erasure = header.last_erasure;
        let ring = Arc::make_mut(&mut self.key_ring);
        ring.fence = header.key_ring_fence;
        ring.default_lifetime_s = header.default_lifetime_s;
        ring.last_rotation = Timestamp(header.last_rotation_ms);
        self.audit.recorded = header.events_recorded;
        self.operators.last_recovery = Timestamp(header.last_recovery_ms);
        (self.journal.head, self.journal.swept) = (header.journal_head, header.journal_swept);
        self.set_preferred_region(&header.preferred_region);
        self.lasting_format = header.lasting_format;
        self.cutoffs = header.cutoffs.into_iter().map(|cutoff| (cutoff.tenant, cutoff.last_session)).collect();
        self.sessions.opened = header.sessions_opened;
        self.orphan_cursor = SessionId::from_bytes(&header.orphan_cursor);
        Ok(())
    }
}

/// Each record comes after those that it belongs to.
fn records_of(realm: &Realm) -> impl Iterator<Item = Kind> {
    let upstreams = realm.providers.values().flat_map(|upstream| {
        iter::once(Kind::Provider(Provider::clone(&upstream.provider)))
            .chain(upstream.links_after("").cloned().map(Kind::Link))
    });
    iter::once(Kind::Tenant(Tenant::clone(&realm.tenant)))
        .chain(realm.users.after("").map(|user| Kind::User(User::clone(user))))
        .chain(upstreams)
        .chain(realm.consents.iter().cloned().map(Kind::Consent))
        .chain(realm.passkeys.iter().cloned().map(Kind::Passkey))
        .chain(realm.policies.after("", "").cloned().map(Kind::Policy))
        .chain(realm.webhooks.values().cloned().map(Kind::Webhook))
}
