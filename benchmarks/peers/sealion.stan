// sealion_classes_zib, marginalised. Counts enter as sufficient statistics, histories are cut wherever the state
// is known and equal pieces pooled, and the seasons after a last sighting come from one backward pass a cohort.
// States are 3 * bred + tags + 1. Marks are 1 (tags only), 2 (chip), 3 (brand).
data {
  int T;
  vector[T] days;
  int cell[3, 2];
  vector[9 * T] hits[2];
  vector[9 * T] trials[2];
  vector[5] present;
  int G;                        // cohort x mark
  int mark[G];
  int stage[G, T];
  int age_class[G, T];
  int earliest[G];
  int latest[G];
  int P;                        // pieces
  int group[P];
  int start[P];
  int stop[P];
  int state[P];
  int has_tail[P];
  int shown[P, T];              // 0 if not seen, else a row of `allowed`
  row_vector[6] allowed[8];
  vector[P] weight;
}
parameters {
  vector[5] mu_s;
  vector[5] mu_b;
  vector[T] z_s[2];
  vector[T] z_b[2];
  vector<lower=0, upper=10>[2] sd_s;
  vector<lower=0, upper=10>[2] sd_b;
  vector<lower=0, upper=1>[5] psi;
  real<lower=0, upper=1> keep_one;
  simplex[3] from_two;
  real log_delta;
  vector[9 * T] logit_p;
}
model {
  int class_of[4] = {1, 1, 2, 3};
  matrix[3, 3] K = [[1, 0, 0], [1 - keep_one, keep_one, 0], from_two'];
  vector[9 * T] miss[2] = {-log1p_exp(logit_p), -log1p_exp(logit_p + log_delta)};
  matrix[6, 6] move[4, T];
  vector[6] die[4, T];
  row_vector[6] unseen[3, 3, T];
  vector[6] never[G, T + 1];
  vector[P] chance;
  for (t in 1:T) {
    for (a in 1:4) for (b in 1:2) {
      int c = cell[class_of[a], b];
      real S = inv_logit(mu_s[c] + sd_s[b] * z_s[b, t]);
      real B = a == 1 ? 0 : inv_logit(mu_b[c] + (a == 2 ? 0 : sd_b[b] * z_b[b, t]));
      move[a, t, (3 * b - 2):(3 * b)] = append_col(S * (1 - B) * K, S * B * K);
      die[a, t, (3 * b - 2):(3 * b)] = rep_vector(1 - S, 3);
    }
    for (c in 1:3) for (b in 1:2) {
      real here = psi[cell[c, b]];
      int k = (c > 1) * b * T + t;
      real one = 1 - here + here * exp(days[t] * miss[1, k]);
      real two = 1 - here + here * exp(days[t] * miss[2, k]);
      real chip = 1 - here + here * exp(days[t] * miss[1, 3 * T + k]);
      unseen[1, c, t, (3 * b - 2):(3 * b)] = [1, one, two];
      unseen[2, c, t, (3 * b - 2):(3 * b)] = [chip, one, two];
      unseen[3, c, t, (3 * b - 2):(3 * b)] = rep_row_vector(1 - here + here * exp(days[t] * miss[1, 6 * T + k]), 3);
    }
  }
  for (g in 1:G) {
    never[g, latest[g] + 1] = rep_vector(1, 6);
    for (back in earliest[g]:latest[g]) {
      int t = latest[g] + earliest[g] - back;
      never[g, t] = die[stage[g, t], t] + move[stage[g, t], t] * (unseen[mark[g], age_class[g, t], t]' .* never[g, t + 1]);
    }
  }
  for (p in 1:P) {
    int g = group[p];
    if (stop[p] < start[p]) {
      chance[p] = never[g, start[p], state[p]];
    } else {
      row_vector[6] alive = move[stage[g, start[p]], start[p], state[p]];
      for (t in start[p]:stop[p]) {
        if (t > start[p]) alive = alive * move[stage[g, t], t];
        if (shown[p, t] == 0) alive = alive .* unseen[mark[g], age_class[g, t], t];
        else if (t < stop[p] || has_tail[p]) alive = alive .* allowed[shown[p, t]];
      }
      chance[p] = has_tail[p] ? alive * never[g, stop[p] + 1] : dot_product(alive, allowed[shown[p, stop[p]]]);
    }
  }
  target += dot_product(weight, log(chance)) + dot_product(present, log(psi));
  target += dot_product(hits[1] + hits[2], logit_p) + sum(hits[2]) * log_delta;
  target += dot_product(trials[1], miss[1]) + dot_product(trials[2], miss[2]);
  mu_s ~ normal(0, 3.78);
  mu_b ~ normal(0, 3.78);
  for (b in 1:2) {
    z_s[b] ~ std_normal();
    z_b[b] ~ std_normal();
  }
  log_delta ~ normal(0, 10);
  logit_p ~ logistic(0, 1);
}
