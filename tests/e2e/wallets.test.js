import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { SiweMessage } from 'siwe';
import { idPattern, inParallel, newEmail, refused, signUp } from './support/checks.js';
import { loginByCode } from './support/outbox.js';
import { ORIGIN, sdkApi, twoFactorUser } from './support/sdk.js';
import { Server } from './support/server.js';
import { ethereumWallet, solanaWallet } from './support/wallets.js';

const server = new Server({ 'lockout.attempts': 2, 'project.name': 'Café', 'server.trusted_proxies': '127.0.0.1' });
before(() => server.start());
after(() => server.stop());

const NOT_ACCEPTED = [401, 'unable_to_authenticate_crypto_wallet'];
const SIWE = { domain: 'example.com', uri: 'https://example.com/login' };

const start = (wallet, fields) => server.client.cryptoWallets.authenticateStart({ ...wallet.fields, ...fields });
const submit = (wallet, signature, fields) =>
  server.client.cryptoWallets.authenticate({ ...wallet.fields, signature, ...fields });
const answer = (wallet, { challenge }, fields) => submit(wallet, wallet.sign(challenge), fields);
const signIn = async (wallet, fields) => answer(wallet, await start(wallet, fields), { session_duration_minutes: 5 });
const newUser = async () => (await server.client.users.create({ email: newEmail() })).user_id;
const userCount = async () => (await server.client.users.search({ limit: 1 })).results_metadata.total;
const expireChallenges = () => server.sql(`UPDATE challenges SET expires_at = ${Date.now() - 1}`);

for (const make of [ethereumWallet, solanaWallet]) {
  const type = make().fields.crypto_wallet_type;

  test(`${type}: the first signature makes the user, and later ones find them`, async () => {
    const [wallet, usersBefore] = [make(), await userCount()];
    const [offer, again] = [await start(wallet), await start(wallet)];
    assert.match(offer.challenge, /^Signing in with Café: [\w-]{80}$/);
    assert.notEqual(again.challenge, offer.challenge);
    assert.deepEqual([offer.user_created, again.user_created, again.user_id], [true, false, offer.user_id]);
    assert.equal(await userCount(), usersBefore);

    const login = await answer(wallet, offer, { session_duration_minutes: 5 });
    const [{ crypto_wallet_id }] = login.user.crypto_wallets;
    assert.match(crypto_wallet_id, idPattern('crypto-wallet'));
    assert.deepEqual([login.user_id, login.siwe_params], [offer.user_id, null]);
    assert.deepEqual(login.user.crypto_wallets, [{ crypto_wallet_id, ...wallet.fields, verified: true }]);
    const [factor] = login.session.authentication_factors;
    assert.deepEqual([factor.type, factor.delivery_method], ['crypto', 'crypto_wallet']);
    assert.deepEqual(factor.crypto_wallet_factor, { crypto_wallet_id, ...wallet.fields });

    const later = await start(wallet);
    assert.deepEqual([later.user_created, later.user_id], [false, login.user_id]);
    assert.deepEqual((await answer(wallet, later)).user, login.user);
  });

  test(`${type}: another key, another text, a used challenge and a late one each fail alone`, async () => {
    const [wallet, other] = [make(), make()];
    const [offer, spare] = [await start(wallet), await start(wallet)];
    await refused(submit(wallet, other.sign(offer.challenge)), ...NOT_ACCEPTED);
    await refused(submit(wallet, wallet.sign(`${offer.challenge} `)), ...NOT_ACCEPTED);
    await refused(answer(wallet, await start(other)), ...NOT_ACCEPTED);
    await answer(wallet, offer);
    await refused(answer(wallet, offer), ...NOT_ACCEPTED);
    await refused(answer(wallet, spare), ...NOT_ACCEPTED);

    const late = await start(wallet);
    await expireChallenges();
    await refused(answer(wallet, late), ...NOT_ACCEPTED);
  });
}

test('of twenty parallel uses of a signature one succeeds, and makes one user', async () => {
  const [wallet, usersBefore] = [ethereumWallet(), await userCount()];
  const offers = await inParallel(4, () => start(wallet));
  assert.equal(new Set(offers.map(({ user_id }) => user_id)).size, 1);
  const signature = wallet.sign(offers[0].challenge);
  const outcomes = await inParallel(20, () => submit(wallet, signature).catch((error) => error));
  assert.deepEqual(outcomes.map(({ status_code }) => status_code).sort(), [200, ...Array(19).fill(401)]);
  assert.equal(await userCount(), usersBefore + 1);
});

test('the case of an Ethereum address makes no second user', async () => {
  const wallet = ethereumWallet();
  const { user_id } = await signIn(wallet);
  const offer = await start(wallet, { crypto_wallet_address: wallet.address.toLowerCase() });
  const login = await answer(wallet, offer, { crypto_wallet_address: wallet.address.toUpperCase() });
  assert.deepEqual([offer.user_id, login.user_id, login.user.crypto_wallets.length], [user_id, user_id, 1]);
});

test('signatures are read in the other forms that wallets give', async () => {
  const [ethereum, solana] = [ethereumWallet(), solanaWallet()];
  const signature = ethereum.sign((await start(ethereum)).challenge);
  const withV = (v) => signature.slice(2, -2) + v.toString(16).padStart(2, '0');
  const v = parseInt(signature.slice(-2), 16);
  for (const wrong of [55 - v, v + 2, v - 25, 255]) await refused(submit(ethereum, withV(wrong)), ...NOT_ACCEPTED);
  await submit(ethereum, withV(v - 27));
  await submit(solana, solana.signBytes((await start(solana)).challenge).toString('base64'));
});

test('malformed wallets and signatures are refused by name', async () => {
  const [ethereum, solana] = [ethereumWallet(), solanaWallet()];
  await refused(start(ethereum, { crypto_wallet_type: 'bitcoin' }), 400, 'invalid_wallet_type');
  for (const crypto_wallet_address of ['', ethereum.address.slice(2), `${ethereum.address}00`, solana.address])
    await refused(start(ethereum, { crypto_wallet_address }), 400, 'invalid_ethereum_address');
  for (const crypto_wallet_address of ['', `1${solana.address}`, `${solana.address.slice(1)}0`, ethereum.address])
    await refused(start(solana, { crypto_wallet_address }), 400, 'invalid_solana_address');
  for (const wallet of [ethereum, solana]) {
    await refused(submit(wallet, '0xO!'), 400, 'invalid_signature');
    await refused(submit(wallet, 'abcd'), 400, 'signature_is_incorrect_size');
  }
  await refused(start(solana, { siwe_params: SIWE }), 400, 'crypto_wallet_type_incompatible_with_siwe');
});

test('siwe reads the message, writes it back the same, and accepts its signature', async () => {
  const wallet = ethereumWallet();
  const full = {
    domain: 'app.example.com:8443',
    uri: 'https://app.example.com:8443/a%20b?c=d#e',
    chain_id: '137',
    statement: "I accept the terms: https://example.com/tos (it's fine)",
    issued_at: '2021-12-29T12:33:09Z',
    not_before: '2021-12-29T14:34:09+02:00',
    message_request_id: 'request-7',
    resources: ['ipfs://bafybeiemxf5abjwjbikoz4mc3a3dla6ual3jsgpdr4cjr3oz3evfyavhwq/', 'urn:recap:e30', 'http://u@[::1]:1/'],
  };
  const parsed = [];
  for (const siwe_params of [SIWE, full]) {
    const offer = await start(wallet, { crypto_wallet_address: wallet.address.toLowerCase(), siwe_params });
    const message = new SiweMessage(offer.challenge);
    assert.equal(message.prepareMessage(), offer.challenge);
    assert.ok((await message.verify({ signature: wallet.sign(offer.challenge), domain: siwe_params.domain })).success);
    parsed.push({ message, reply: (await answer(wallet, offer)).siwe_params });
  }

  const [least, most] = parsed;
  assert.deepEqual([least.message.address, least.message.chainId, least.reply.chain_id], [wallet.address, 1, '1']);
  assert.notEqual(least.message.nonce, most.message.nonce);
  const { statement, not_before, ...echoed } = full;
  assert.deepEqual(most.reply, { ...echoed, status_code: 200 });
  const { uri, chainId, issuedAt, requestId, resources } = most.message;
  assert.deepEqual([uri, chainId, issuedAt, requestId, resources], [full.uri, 137, full.issued_at, 'request-7', full.resources]);
  assert.deepEqual([most.message.statement, Date.parse(most.message.notBefore)], [statement, Date.parse(not_before)]);
});

test('a SIWE message counts only between its two times', async () => {
  const wallet = ethereumWallet();
  const not_before = new Date(Date.now() + 3_600_000).toISOString();
  await refused(signIn(wallet, { siwe_params: { ...SIWE, not_before } }), 401, 'siwe_message_not_valid_yet');
  const offer = await start(wallet, { siwe_params: SIWE });
  await expireChallenges();
  await refused(answer(wallet, offer), 401, 'siwe_message_expired');
});

test('no SIWE parameter can break the grammar or add a line', async () => {
  const wallet = ethereumWallet();
  for (const [name, type, values] of [
    ['domain', 'invalid_siwe_domain', ['', 'https://example.com', 'example.com\nx', 'a b', 'a:b', '[::g]']],
    ['uri', 'invalid_siwe_uri', ['', '/login', 'https://a/\nNonce: 1', 'https://a/%zz', 'https://a:b/', 'a:#b#c']],
    ['chain_id', 'invalid_siwe_chain_id', ['0', '-1', '01', '1\n', '0x1', '9223372036854775772']],
    ['statement', 'invalid_siwe_statement', ['a\nb', 'a\tb', 'café', '"a"']],
    ['message_request_id', 'invalid_siwe_message_request_id', ['a\nb', 'a/b']],
    ['resources', 'invalid_siwe_resource', [[''], ['a:b\n- c:d'], Array(17).fill('a:b')]],
    ['issued_at', 'bad_request', ['yesterday', '9999-12-31T23:59:59-01:00']],
    ['not_before', 'bad_request', ['2021-02-30T00:00:00Z']],
  ])
    for (const value of values)
      await refused(start(wallet, { siwe_params: { ...SIWE, [name]: value } }), 400, type, new RegExp(name));
});

test('a wallet joins a user, by id or by session, only once it is proved', async () => {
  const [wallet, second, squatter] = [ethereumWallet(), solanaWallet(), await newUser()];
  const { user_id, session_token } = await signUp(server);
  await start(wallet, { user_id: squatter });
  assert.deepEqual((await server.client.users.get({ user_id: squatter })).crypto_wallets, []);

  const offer = await start(wallet, { session_token });
  await start(wallet, { user_id: squatter });
  assert.deepEqual([offer.user_id, offer.user_created], [user_id, false]);
  const { session } = await answer(wallet, offer, { session_token });
  assert.deepEqual(session.authentication_factors.map(({ type }) => type), ['password', 'crypto']);
  assert.equal((await signIn(second, { user_id })).user.crypto_wallets.length, 2);

  await refused(start(wallet, { user_id: squatter }), 400, 'duplicate_wallet_address');
  await refused(start(ethereumWallet(), { user_id: squatter, session_token }), 400, 'user_id_mismatch');
});

test("a deleted wallet is free again, and a user's only one cannot be deleted", async () => {
  const wallet = ethereumWallet();
  const remove = ({ user }) => server.client.users.deleteCryptoWallet(user.crypto_wallets[0]);
  const first = await signIn(wallet, { user_id: await newUser() });
  await remove(first);
  const second = await signIn(wallet);
  assert.notEqual(second.user_id, first.user_id);
  await refused(remove(second), 400, 'cannot_delete_last_primary_factor');
});

test("a squatter's wallet and open challenge end when the address's owner arrives", async () => {
  const [added, pending, { user_id, user, session_token }] = [ethereumWallet(), solanaWallet(), await signUp(server)];
  await signIn(added, { session_token });
  const offer = await start(pending, { session_token });
  await loginByCode(server, user.emails[0].email);
  assert.notEqual((await signIn(added)).user_id, user_id);
  await refused(answer(pending, offer), ...NOT_ACCEPTED);
});

test('an imported wallet that its holder never proved does not lead into their account', async () => {
  const wallet = ethereumWallet();
  const { user_id } = await signIn(wallet, { user_id: await newUser() });
  await server.sql(`UPDATE factors SET verified = 0 WHERE user_id = '${user_id}'`);
  assert.notEqual((await signIn(wallet)).user_id, user_id);
  assert.deepEqual((await server.client.users.get({ user_id })).crypto_wallets, []);
});

test('wrong signatures lock no one out, but a locked user stays out', async () => {
  const wallet = ethereumWallet();
  const { user_id } = await signIn(wallet);
  const offer = await start(wallet);
  for (let i = 0; i < 3; i++) await refused(submit(wallet, ethereumWallet().sign(offer.challenge)), ...NOT_ACCEPTED);
  await answer(wallet, offer);
  await server.sql(`UPDATE users SET lock_expires_at = ${Date.now() + 3_600_000} WHERE id = '${user_id}'`);
  await refused(signIn(wallet), 429, 'user_lock_limit_reached');
});

const post = (path, wallet, body, options) =>
  sdkApi(server, 'POST', `/crypto_wallets/authenticate${path}`, { ...wallet.fields, ...body }, options);
const answerInBrowser = (wallet, { data }, options) =>
  post('', wallet, { signature: wallet.sign(data.challenge), session_duration_minutes: 5 }, options);

test("a stranger's flood of starts is bounded, and does not displace the owner's challenge", async () => {
  const wallet = ethereumWallet();
  const rows = async () => Number((await server.sql('SELECT COUNT(*) AS n FROM challenges'))[0].n);
  const [rowsBefore, own] = [await rows(), await post('/start/primary', wallet)];
  for (let i = 0; i < 24; i++) {
    const headers = { 'x-forwarded-for': `2001:db8::${i}` };
    assert.equal((await post('/start/primary', wallet, { siwe_params: { statement: `${i}` } }, { headers })).status, 200);
  }
  assert.equal(await rows(), rowsBefore + 16);
  assert.equal((await answerInBrowser(wallet, own)).status, 200);

  const throughBackend = await start(wallet);
  for (let i = 0; i < 24; i++) await start(wallet);
  await answer(wallet, throughBackend);
});

test('a browser learns nothing from a start, and cannot choose the user or the SIWE domain', async () => {
  const [wallet, user_id] = [ethereumWallet(), await newUser()];
  const offer = await post('/start/primary', wallet, { user_id, siwe_params: { domain: 'evil.test' } });
  assert.deepEqual(Object.keys(offer.data).sort(), ['challenge', 'request_id', 'status_code']);
  const { domain, uri } = new SiweMessage(offer.data.challenge);
  assert.deepEqual([domain, uri], [new URL(ORIGIN).host, ORIGIN]);
  assert.notEqual((await answerInBrowser(wallet, offer)).data.user.user_id, user_id);

  const { session_token: token } = await signUp(server);
  const taken = await post('/start/secondary', wallet, {}, { token });
  await refused(answerInBrowser(wallet, taken, { token }), 400, 'duplicate_wallet_address');
});

test('a browser adds a wallet only with its session and step-up, and needs none to use its own', async () => {
  const [wallet, another] = [ethereumWallet(), solanaWallet()];
  const { user_id } = await server.client.users.create({ phone_number: '+12025559999' });
  const { session_token: token } = await signIn(wallet, { user_id });
  const offer = await post('/start/secondary', another, {}, { token });
  await refused(answerInBrowser(another, offer), 401, 'user_unauthenticated');

  const setPhoneVerified = (truth) => server.sql(`UPDATE factors SET verified = ${truth} WHERE identifier = '+12025559999'`);
  await setPhoneVerified(1);
  await refused(answerInBrowser(another, offer, { token }), 401, 'insufficient_factors');
  assert.equal((await answerInBrowser(wallet, await post('/start/secondary', wallet, {}, { token }), { token })).status, 200);
  await setPhoneVerified(0);
  assert.equal((await answerInBrowser(another, offer, { token })).data.user.crypto_wallets.length, 2);
});

test("a backend cannot finish for a browser's start what the browser may not, nor after its session ends", async () => {
  const { weak, strong } = await twoFactorUser(server);
  const wallet = ethereumWallet();
  const offerTo = async ({ session_token: token }) => (await post('/start/secondary', wallet, {}, { token })).data;
  const [weakOffer, strongOffer] = [await offerTo(weak), await offerTo(strong)];
  await refused(answer(wallet, weakOffer), 401, 'user_unauthenticated');
  await refused(answer(wallet, weakOffer, { session_token: weak.session_token }), 401, 'insufficient_factors');

  const backendOffer = await start(wallet, { session_token: weak.session_token });
  await server.client.sessions.revoke({ session_token: weak.session_token });
  await refused(answer(wallet, backendOffer), ...NOT_ACCEPTED, /session/);
  assert.equal((await answer(wallet, strongOffer, { session_token: strong.session_token })).user.crypto_wallets.length, 1);
});

test("a browser's challenge ends with the session that asked for it", async () => {
  const [email, wallet] = [newEmail(), solanaWallet()];
  const [asker, other] = [await loginByCode(server, email), await loginByCode(server, email)];
  const { data } = await post('/start/secondary', wallet, {}, { token: asker.session_token });
  await server.client.sessions.revoke({ session_token: asker.session_token });
  await refused(answer(wallet, data, { session_token: other.session_token }), ...NOT_ACCEPTED, /session/);
});

test('a login with a wallet leaves the count of wrong passwords as it is', async () => {
  const [email, wallet] = [newEmail(), solanaWallet()];
  const { user_id } = await signUp(server, { email });
  const guess = () => server.client.passwords.authenticate({ email, password: 'wrong' });
  await refused(guess(), 401, 'unauthorized_credentials');
  await signIn(wallet, { user_id });
  await refused(guess(), 401, 'unauthorized_credentials');
  assert.equal((await server.client.users.get({ user_id })).is_locked, true);
});
