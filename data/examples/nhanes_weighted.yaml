# The paper's NHANES study, with effects for the men of the United States and not only the sample.
studies:
  nhanes_weighted:
    title: Cotinine and lung function in NHANES 2011-12, with the examination weights
    weights: WTMEC2YR
    strata: SDMVSTRA
    cluster: SDMVPSU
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
