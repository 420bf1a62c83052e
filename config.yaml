# What `gammabar run` builds: the paper, and four studies. docs/reference/config.md explains every key.
# For your own data write a separate file (`gammabar init data.csv`); it inherits nothing from this.

strict: false  # true makes a download that cannot be had an error

studies:
  nhanes: &nhanes
    title: Cotinine and lung function in NHANES 2011-12, under gammabar's default design
    data:
      base_url: https://wwwn.cdc.gov/Nchs/Data/Nhanes/Public/2011/DataFiles
      by: SEQN
      join:  # a left join onto the first file
        - {url: DEMO_G.xpt, sha256: eaf0525d1952626885af3e935415a1f66ad62c18698080e7354789c125af252d}
        - {url: COTNAL_G.xpt, sha256: 5b723826768e33565f35fc8422ebdf5640ee286373f359701ef8489ec0f372ef}
        - {url: SPX_G.xpt, sha256: 58177b07ad94a2c005b0c9494cddb82fc94ec8f5c6c13a91b83da035f20770d9}
        - {url: BMX_G.xpt, sha256: 4814bfc3047ed400b9d43d285f8c3ea7c940ac6489404a9b699579715d158ec3}
        - {url: MCQ_G.xpt, sha256: 7538eb86c72b81fd5e76b56120fcb068ed38149d44650e9e750670ad58658d52}
    id: SEQN
    derive:
      cotinine: LBXCOT                # ng/mL
      FEV1/FVC: SPXNFEV1 / SPXNFVC    # lower is worse
      age: RIDAGEYR                   # years
      white: RIDRETH1 == 3
      income_to_poverty: INDFMPIR
      some_college: DMDHREDU >= 4     # of the household's reference person
      bmi: BMXBMI                     # kg/m2
      waist: BMXWAIST                 # cm
      asthma: MCQ010 == 1
    require:  # complete cases of these
      [LBXCOT, SPXNFEV1, SPXNFVC, RIAGENDR, RIDAGEYR, RIDRETH1, INDFMIN2, INDFMPIR, DMDHREDU,
       BMXBMI, BMXWAIST, MCQ010]
    filter:
      - RIAGENDR == 1   # men
      - RIDAGEYR >= 40
      - DMDHREDU < 7    # 7 and 9 are "refused" and "don't know"
      - MCQ010 < 7
    dose: cotinine
    outcome: FEV1/FVC
    covariates: [age, white, income_to_poverty, some_college, bmi, waist, asthma]
    alternative: less
    transform: boxcox  # lambda by maximum likelihood

  nhanes_published:
    <<: *nhanes
    title: The authors' own 479 pairs, which give the paper's Tables 5 and S13
    transform: &authors_transform {method: boxcox, lambda: -0.18181818181818182}  # -2/11
    pair_list:
      data:
        url: https://raw.githubusercontent.com/Elainechiu/robust-matched-general-treatments/6cc2d84b6d89cd9c9e11b36ab71f8d1e083a8444/data_analysis/male_40_matched_data.csv
        sha256: fc2ae0edac397f895e53ed05f4a36d980e8866e44b60cd7901b187be118794c8
      columns: [low.dose.id, high.dose.id]
      refers_to: row  # of the cohort, counting from 1
    matching: &authors_distance  # given pairs are only scored under it
      distance: predicted_dose
      covariates: [age, income_to_poverty]
      dose_gap_reward: true
      offset: 1.0e-6
      scale: 100
    gamma_bar: [1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8]

  nhanes_resolved:
    <<: *nhanes
    title: The authors' distance, solved exactly for 479 pairs
    transform: *authors_transform
    matching: {<<: *authors_distance, pairs: 479}

  nhefs:
    title: Cigarettes a day in 1971 and weight change by 1982, among the smokers of NHEFS
    data: data/examples/nhefs.csv
    id: id
    dose: cigarettes
    outcome: weight_change
    covariates: [age, sex, race, education, years_smoked, weight, exercise, activity]
    alternative: two-sided

comparisons:
  nhanes_designs: [nhanes_published, nhanes_resolved, nhanes]

paper:
  seed: null           # null replays the authors' draws; a number replicates them with NumPy's
  replicates: 1000     # simulated studies behind each power and sample size
  population: 500000   # pairs behind each design sensitivity and slope
  alpha: 0.01
  power: 0.95          # the target of the sample sizes
  batches: 2           # jobs for each kind of simulation; results do not depend on it
  study: nhanes_published  # gives Tables 5 and S13 and Figure 3

  tables:  # each is every quantity at every combination of its lists
    "2": &power
      quantities: [design_sensitivity, power]
      models: &curves [square, kink, linear, sqrt, flat, log]
      tests: &four_tests [wilcoxon, dose_wilcoxon, u, dose_u]
      gamma_bar: [1.5, 2.0, 2.5, 3.0, 3.5, 4.0]
      pairs: 5000
    "3":
      quantities: [highest_slope, slope_ratio, size_ratio]
      models: *curves
      tests: *four_tests
      gamma_bar: &mild [1.0, 1.1, 1.3, 1.5]
    "4":
      <<: *power
      tests: &six_tests [wilcoxon, dose_wilcoxon, adaptive_wilcoxon, u, dose_u, adaptive_u]
    S1:
      quantities: [design_sensitivity, power]
      models: &binary [binary_beta3, binary_beta5]
      tests: [mcnemar, dose_mcnemar, adaptive_mcnemar]
      gamma_bar: [1.0, 1.5, 2.0, 2.5, 3.0, 3.5]
      pairs: 5000
      ties: against  # as the authors did here; docs/reference/errata.md
    S2: &binary_sizes
      quantities: [sample_size, slope_ratio, size_ratio]
      models: *binary
      tests: [mcnemar, dose_mcnemar]
      gamma_bar: [1.125, 1.25, 1.5, 1.75]
      ties: against
    S3: &splitting
      <<: *power
      tests: [wilcoxon, dose_wilcoxon, adaptive_wilcoxon, split10_wilcoxon, split20_wilcoxon,
              u, dose_u, adaptive_u, split10_u, split20_u]
      pairs: 100
    S4: {<<: *splitting, pairs: 500}
    S5: {<<: *splitting, pairs: 1000}
    S6: {<<: *splitting, pairs: 5000}
    S7: {<<: *power, models: [square, log], tests: *six_tests, kappas: [square, identity, log]}
    S8:
      quantities: design_sensitivity
      models: *curves
      tests: *six_tests
      kappas: &kappas [identity, log, square, sqrt]
    S9:
      quantities: [slope_ratio, size_ratio]
      models: [square, log]
      tests: [wilcoxon, u]
      kappas: [identity, log, square]
      gamma_bar: *mild
    S10: &slopes
      quantities: slope
      models: [square, kink]
      tests: *six_tests
      kappas: *kappas
      gamma_bar: [1.0, 1.3, 1.5]
    S11: {<<: *slopes, models: [linear, sqrt]}
    S12: {<<: *slopes, models: [flat, log]}

  evidence:  # simulated for the scorecard, but not laid out
    S2_as_run: {<<: *binary_sizes, gamma_bar: [1.375, 1.5]}

  figure_1:
    a:
      quantities: [design_sensitivity, power]
      models: square
      tests: [wilcoxon, u]
      gamma_bar: [1.5, 1.85, 2.0, 2.1, 2.2, 2.3, 2.5, 2.7, 2.85, 3.0, 3.2, 3.5, 4.0]
      pairs: 5000
    b:
      quantities: [sample_size, power]
      models: square
      tests: [wilcoxon, u]
      gamma_bar: 1.5
      pairs: [25, 50, 100, 150, 200, 300, 400, 500, 700, 1000]
  figure_2: {quantities: design_sensitivity, models: *curves, tests: *four_tests}

  null_exhibits:  # no effect, and the worst confounding that gamma allows
    gamma: [0.5, 1.0]
    pairs: [100, 400]
    alpha: 0.05
    replicates: 4000
    tests: *six_tests
    effect_model: linear  # for the power that a common Gamma loses
