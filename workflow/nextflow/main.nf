// nextflow run workflow/nextflow --genotypes G --expression E [--covariates C] [--chunks N] [--out DIR]
// G is a file, a PLINK prefix, or a quoted pattern such as 'chr*.vcf.gz'.

include { PLAINQTL; companionsOf; genotypeFile } from './modules/plainqtl'

workflow {
    if (!params.genotypes || !params.expression) {
        error('Give --genotypes and --expression.')
    }
    genotypes = files(params.genotypes).collect { path -> genotypeFile(path) }.sort()
    if (!genotypes) {
        error("No file matches --genotypes ${params.genotypes}")
    }
    companions = genotypes.collectMany { path -> companionsOf(path) }.unique()
    expression = file(params.expression, checkIfExists: true)
    covariates = params.covariates ? files(params.covariates, checkIfExists: true) : []
    tissues = channel.of([[id: params.tissue.toString()], expression, covariates])

    PLAINQTL(tissues, genotypes, companions, params.chunks as int)

    PLAINQTL.out.versions
        .map { path -> path.text }
        .unique()
        .collectFile(name: 'versions.yml', storeDir: "${params.out}/pipeline_info", sort: true)
}
